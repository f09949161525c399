"""Whether a name is one that catalogues usually give to a position."""

import re
from collections.abc import Iterable

from pcpjax._astronomy.conventions import GALAXY_NAMES, POSITIONS
from pcpjax._astronomy.usual_columns import FLAT_PAIRS, SKY_PAIRS, SKY_UCDS
from pcpjax._reading.readers import cells

CHIP = "EXT_NUMBER"  # SExtractor's name for it

_SKY_NAMES, _FLAT_NAMES = ({n for pair in pairs for n in pair} for pairs in (SKY_PAIRS, FLAT_PAIRS))


def has_positions(names: Iterable[str], ucds: Iterable[str] = ()) -> bool:
    present = set(map(_bare, names))
    return (
        any(present.issuperset(pair) for pair in FLAT_PAIRS + SKY_PAIRS)
        or any(re.fullmatch(lon, ucd.lower()) for ucd in ucds for lon, _ in SKY_UCDS)
        or {"rah", "ram", "ded", "dem"} <= present
    )


def is_angle(name: str) -> bool:
    return _bare(name) in _SKY_NAMES


def is_position(name: str) -> bool:
    return is_angle(name) or _bare(name) in _FLAT_NAMES


def is_name(name: str) -> bool:
    return _bare(name).replace("_", "") in GALAXY_NAMES


def usual_unit(name: str) -> str:
    """Return the unit in a position's name, as in `ra_rad`, or that of its archive."""
    ending = re.fullmatch(r"(?i)(?:ra|dec?|alpha|delta)_?(deg\w*|rad|hours?|hrs?|(?<=_)h)", name)
    return ending[1] if ending else next((p.unit for p in POSITIONS if p.ra == name.lower()), "")


def _bare(name: str) -> str:
    return cells.plain_name(cells.name_and_unit(name.strip(" ,;"))[0])
