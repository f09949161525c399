"""Which columns hold the positions, and whether they can be what they seem."""

import re
from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from pcpjax._astronomy import usual_columns
from pcpjax._astronomy.column_names import suffixed_positions
from pcpjax._errors import InputError
from pcpjax._geometry.sky import Sky
from pcpjax._reading.readers import RawTable, usual_names
from pcpjax._reading.readers.raw_table import NO_NAMES

Sources = dict[str, list[str]]
_SAME_DEGREES = 0.005
_CHIPS = (usual_names.CHIP.lower(), "extension", "chip", "ccd", "ccdnum")


class UnnamedPositionsError(InputError):
    """No columns of positions were named or recognised."""


class NoPositionsError(UnnamedPositionsError):
    """The catalogue itself is the table without them."""


def position_columns(table: RawTable, named: Mapping[str, list[str]], prefix: str = "") -> Sources:
    """Choose the columns of positions. Naming only RA and Dec asks for a fit on the sky.

    Args:
        prefix: What stands before this table's keys under [columns], such as "known.".
    """
    found: Sources = {}
    flat = _usual(table, usual_columns.FLAT_PAIRS)
    for roles, pairs in ((("x", "y"), flat), (("ra", "dec"), _sky_pairs(table))):
        given = [role in named for role in roles]
        if any(given) and not all(given):
            raise InputError(f"columns: '{roles[0]}' and '{roles[1]}' are named together.")
        if all(given):
            found |= {role: named[role] for role in roles}
        elif (roles[0] == "ra" or "ra" not in named) and (pair := next(pairs, None)):
            found |= {role: [name] for role, name in zip(roles, pair, strict=True)}
    if found:
        return found
    for ra, dec, _ in suffixed_positions(table.names):  # a cross-match's first table
        return {"ra": [ra], "dec": [dec]}
    mend = f"--columns {prefix}ra=COLUMN,{prefix}dec=COLUMN, or under [columns] in a field file"
    fault = UnnamedPositionsError if prefix else NoPositionsError
    if table.names[:1] == ["col1"]:
        raise fault(f"{NO_NAMES} Or give their numbers, with {mend}.")
    raise fault(
        f"no columns of positions were recognised among {', '.join(table.names[:30])}. Name "
        f"them, or x and y, with {mend}."
    )


def _usual(table: RawTable, pairs: list[tuple[str, str]]) -> Iterator[tuple[str, str]]:
    """Yield the pairs that the table has, unless their UCDs say that they are no positions."""
    for pair in pairs:
        if first := _first_of_repeats(table, pair):
            yield first
        try:
            is_there = all(table.find(name) is not None for name in pair)
        except InputError as error:
            raise NoPositionsError(str(error)) from None
        if is_there:
            ucds = [table.ucds.get(table.label(name), "") for name in pair]
            if not any(ucd.startswith(("phot", "obs", "stat")) for ucd in ucds):
                yield pair


def _first_of_repeats(table: RawTable, pair: tuple[str, str]) -> tuple[str, str] | None:
    """Return the first of two pairs of columns with one name, if they agree.

    A cross-match may list a position twice under one name. Any other repeat is in doubt.
    """
    names = [name.lower() for name in table.names]
    lon, lat = ([f"col{k}" for k, name in enumerate(names, 1) if name == one] for one in pair)
    if not 1 < len(lon) == len(lat) or not usual_names.is_angle(pair[0]):
        return None
    gaps = np.abs(np.subtract(table.sky(lon[0], lat[0]), table.sky(lon[1], lat[1])))
    return None if np.sum(gaps > _SAME_DEGREES) > 0.1 * gaps.size else (lon[0], lat[0])


def _sky_pairs(table: RawTable) -> Iterator[tuple[str, str]]:
    """Yield the pairs of sky positions, the best first.

    A bare 'RA' may be a host's or a pointing's, so it yields to a declared one.
    """
    main = list(_by_ucds(table, "main"))
    for pair in _usual(table, usual_columns.SKY_PAIRS):
        if pair[0] == "ra" and table.label("ra") in table.ucds:
            yield from main
        yield pair
    yield from main
    yield from _by_ucds(table, "")
    stems = [name[:-3] for name in table.names if name.endswith(".ra") and "bbox" not in name]
    if len(stems) == 1 and f"{stems[0]}.dec" in table.names:  # what was a SkyCoord
        yield f"{stems[0]}.ra", f"{stems[0]}.dec"


def _by_ucds(table: RawTable, word: str) -> Iterator[tuple[str, str]]:
    for patterns in usual_columns.SKY_UCDS:
        lon, lat = (
            [
                name
                for name, ucd in table.ucds.items()
                if re.fullmatch(pattern, ucd) and word in ucd and name in table.names
            ]
            for pattern in patterns
        )
        if len(lon) == len(lat) == 1:
            yield lon[0], lat[0]


def read_positions(
    table: RawTable, sources: Sources, named: Mapping[str, list[str]], is_flat: bool
) -> dict[str, np.ndarray]:
    """Read the positions by role. x and y are left out where they are no map of the sky.

    Args:
        is_flat: Other things are stated in x and y, so the fit cannot move to the sky.
    """
    names = {role: table.label(listed[0]) for role, listed in sources.items()}
    values: dict[str, np.ndarray] = {
        role: table.numbers(name) for role, name in names.items() if role in {"x", "y"}
    }
    if "ra" in names:
        values["ra"], values["dec"] = _sky_positions(table, names["ra"], names["dec"])
    if "x" not in values:
        return values
    chip = _overlapping_chips(table, values["x"], values["y"])
    is_mosaic = chip == usual_names.CHIP
    if "ra" in values and "x" not in named and (is_mosaic or not (is_flat or _agree(**values))):
        why = "repeat between chips" if chip else "do not follow RA and Dec"
        table.notices.append(f"'{names['x']}' and '{names['y']}' {why}, so the fit is on the sky.")
        return {role: values[role] for role in ("ra", "dec")}
    if chip and ("ra" not in values or is_mosaic):
        table.notices.append(
            f"x and y repeat between the chips in column '{chip}', which would lie on top of each "
            f'other in a fit. Give RA and Dec alone, or keep one chip with --select "{chip} == 1".'
        )
    x, y = (column[np.isfinite(column)] for column in (values["x"], values["y"]))
    if "x" not in named and len(x) > 4 < len(y) and 1 <= x.min() <= x.max() < 3 < 12 < y.min() < 30:
        table.notices.append(
            f"'{names['x']}' and '{names['y']}' were taken for positions, but look like an airmass "
            "and a magnitude. Name the positions under [columns] in a field file."
        )
    return values


def _agree(x: np.ndarray, y: np.ndarray, ra: np.ndarray, dec: np.ndarray) -> bool:
    """Return whether x and y are a map of RA and Dec, or these are too few to tell."""
    dec = np.where(np.abs(dec) <= 90, dec, np.nan)
    distinct = len(np.unique((ra + 1j * dec)[np.isfinite(ra + dec)]))
    if distinct < max(5, 0.8 * np.isfinite(x + y).sum()):
        return True
    sky = Sky.fitted(x, y, ra, dec)
    if sky is None:  # one of the two lies along a line
        return Sky.fitted(ra, dec, ra, dec) is None
    return sky.miss(x, y, ra, dec) is not None


def _overlapping_chips(table: RawTable, x: np.ndarray, y: np.ndarray) -> str | None:
    """Return the column that tells chips apart, if the same x and y occur on several."""
    placed = np.isfinite(x + y)
    for name in (name for name in table.names if name.lower() in _CHIPS):
        if (column := table.columns[table.names.index(name)]).ndim != 1:
            continue
        chips, points = column.astype(str)[placed], np.column_stack([x, y])[placed]
        groups = [points[chips == chip] for chip in np.unique(chips)[:100]]
        if name == usual_names.CHIP and len(groups) > 1:
            return name
        for one, other in combinations(groups, 2):
            low, high = np.maximum(one.min(0), other.min(0)), np.minimum(one.max(0), other.max(0))
            if np.all(high - low > 0.7 * np.ptp(points, axis=0)):
                return name
    return None


def _sky_positions(table: RawTable, ra_name: str, dec_name: str) -> tuple[np.ndarray, np.ndarray]:
    ra, dec = table.sky(ra_name, dec_name)
    if table.declares_angle(ra_name):
        return ra, dec
    placed = np.isfinite(ra + dec) & (np.abs(dec) <= 90)
    if placed.sum() < 8:
        return ra, dec
    east, north = ra[placed], dec[placed]
    width, height = (np.ptp(np.quantile(axis, [0.05, 0.95])) for axis in (east, north))
    width *= np.cos(np.deg2rad(np.median(north)))
    arcsec = 3600 * max(width, height)
    if not np.any(east % 1) and not np.any(north % 1):
        table.notices.append(
            f"'{ra_name}' and '{dec_name}' hold only whole numbers. If they are parts of "
            "sexagesimal angles, check that the names stand above the right columns."
        )
    elif np.abs(east).max() <= 2 * np.pi and np.abs(north).max() <= np.pi / 2 and 0 < arcsec < 100:
        if ra_name == "coord_ra" and arcsec < 60:  # Rubin's pipelines hold these in radians
            table.notices.append(
                f"'{ra_name}' and '{dec_name}' were read as radians, as Rubin's pipelines write "
                'them. If they are degrees, put ra = "deg" under [units] in a field file.'
            )
            return np.rad2deg(ra), np.rad2deg(dec)
        table.notices.append(
            f"RA and Dec were read as degrees, so the field is only {arcsec:.2g} arcsec wide. "
            'If they are radians, put ra = "rad" and dec = "rad" under [units] in a field file.'
        )
    elif 0 <= east.min() <= east.max() <= 24 and 0 < 5 * width < height < 45 * width:
        table.notices.append(
            f"RA was read as degrees, which makes the field {height / width:.0f} times as tall as "
            'it is wide. If it is in hours, put ra = "hours" under [units] in a field file.'
        )
    return ra, dec
