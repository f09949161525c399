"""The real catalogues, the forms that people bring them in, and the dwarfs that are planted.

Nothing here comes from pcpjax's model. A catalogue is a table of positions in kpc, with a column
for each band and `e_` and its name for the error.
"""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from astropy.table import Table, vstack
from scipy import special
from scipy.spatial import KDTree

SIZES, APART_KPC = (5, 8, 12), 12.0


class Look(NamedTuple):
    """How a catalogue's GCs look. The last band is the one that sources were detected in.

    Attributes:
        blue, gap: By band: a blue GC's magnitude less the last band's, and a red one's less that.
        half, slope: The completeness.
    """

    distance: str
    blue: dict[str, float]
    gap: dict[str, float]
    turnover: float
    half: float
    slope: float


class Catalogue(NamedTuple):
    """`known` has rows of x, y and a radius, within which a candidate is neither hit nor miss."""

    table: Table
    window: shapely.Geometry
    known: np.ndarray
    look: Look
    dwarfs: int
    passes: Callable[[Table], np.ndarray] = lambda table: np.ones(len(table), bool)


def _in_kpc(ra, dec, centre, mpc):
    scale = np.deg2rad(1000 * mpc)
    return scale * (centre[0] - ra) * np.cos(np.deg2rad(dec)), scale * (dec - centre[1])


def _catalogue(ra, dec, columns, look, galaxies, dwarfs):
    """Repeats within an arcsecond's half are dropped, so that all searches see the same rows."""
    centre, mpc = (np.mean(ra), np.mean(dec)), float(look.distance.split()[0])
    x, y = (np.asarray(own) for own in _in_kpc(ra, dec, centre, mpc))
    table = Table({"x": x, "y": y} | {n: np.ma.filled(own, np.nan) for n, own in columns.items()})
    pairs = KDTree(np.c_[x, y]).query_pairs(min(0.07, mpc / 400), output_type="ndarray")
    table.remove_rows(np.unique(pairs[:, 1]))
    known = np.column_stack([*_in_kpc(*galaxies[:2], centre, mpc), galaxies[2]])
    return Catalogue(table, shapely.MultiPoint(np.c_[x, y]).convex_hull, known, look, dwarfs)


def _sloan(table, bands):
    return {f"{e}{band}": table[f"{e}{band}_mag"] for band in bands for e in ("", "e_")}


def _around_ngc4365(shared):
    known = Table.read(shared / "unseen" / "n4365_known.csv")
    return known["ra"], known["dec"], np.maximum(5.0, 2 * 0.112 * known["Re_arcsec"])


def subaru(shared: Path) -> list[Catalogue]:
    table = Table.read(shared / "unseen" / "n4365_subaru.csv")
    look = Look(
        "23.1 Mpc", {"g": 0.80, "r": 0.24, "i": 0}, {"g": 0.3, "r": 0.1, "i": 0}, 23.8, 24.3, 5
    )
    made = _catalogue(
        table["ra"], table["dec"], _sloan(table, "gri"), look, _around_ngc4365(shared), 30
    )
    return [made._replace(passes=lambda own: np.abs(own["g"] - own["i"] - 1.0) < 0.36)]


def acs(shared: Path) -> list[Catalogue]:
    table = Table.read(shared / "unseen" / "n4365_acs.csv")
    look = Look("23.1 Mpc", {"g": 0.93, "z": 0}, {"g": 0.42, "z": 0}, 23.6, 25.2, 5)
    columns = {f"{e}{band}": table[f"{e}{band}mag"] for band in "gz" for e in ("", "e_")}
    made = _catalogue(
        table["RAJ2000"], table["DEJ2000"], columns, look, _around_ngc4365(shared), 12
    )
    discs = shapely.buffer(shapely.points(made.table["x"], made.table["y"]), 3.5, quad_segs=3)
    window = shapely.union_all(discs).buffer(-2.5).simplify(0.5)  # it is a ragged mosaic
    inside = shapely.contains_xy(window, made.table["x"], made.table["y"])
    made = made._replace(window=window, table=made.table[inside])
    return [made._replace(passes=lambda own: np.abs(own["g"] - own["z"] - 1.15) < 0.42)]


def sdss(shared: Path) -> list[Catalogue]:
    table = Table.read(shared / "unseen" / "sdss.csv")
    blue = {"u": 2.0, "g": 0.84, "r": 0.26, "z": -0.11, "i": 0}
    look = Look("10 Mpc", blue, {"u": 0.7, "g": 0.3, "r": 0.1, "z": -0.1, "i": 0}, 22.0, 22.0, 3.5)
    return [_catalogue(table["ra"], table["dec"], _sloan(table, blue), look, np.zeros((3, 0)), 30)]


def _hubble(shared, folder, half, slope):
    galaxies, made = Table.read(shared / "perseus" / "galaxies.csv"), []
    look = Look(
        "75 Mpc", {"F475W": 1.45, "F814W": 0}, {"F475W": 0.35, "F814W": 0}, 26.2, half, slope
    )
    for stem in sorted(set(galaxies["field"])):
        table, own = (
            Table.read(shared / folder / f"{stem}.csv"),
            galaxies[galaxies["field"] == stem],
        )
        columns = {band: table[band] for band in look.blue}
        if "M_err" in table.colnames:
            blue = np.sqrt(np.maximum(table["C_err"] ** 2 - table["M_err"] ** 2, 1e-4))
            columns |= {"e_F475W": blue, "e_F814W": table["M_err"]}
        known = own["ra"], own["dec"], np.where(own["kind"] == "bright", 5.0, 2.5)
        made.append(_catalogue(table["RA"], table["DEC"], columns, look, known, 5))
    return made


def perseus(shared: Path) -> list[Catalogue]:
    return _hubble(shared, "perseus", 26.7, 6.7)


def dolphot(shared: Path) -> list[Catalogue]:
    return _hubble(shared, "dolphot", 26.0, 1.8)


class Form(NamedTuple):
    """A catalogue as someone might bring it.

    Attributes:
        cut: Which rows are kept.
        zero_points: Added to these bands after the cut.
        blank_above: A band is blank wherever its error is larger.
    """

    read: Callable[[Path], list[Catalogue]]
    bands: str = ""
    cut: Callable[[Table], np.ndarray] = lambda table: np.ones(len(table), bool)
    zero_points: tuple[tuple[str, float], ...] = ()
    blank_above: float = np.inf

    def apply(self, table: Table, look: Look) -> Table:
        table, bands = table.copy(), self.bands or list(look.blue)
        for band in look.blue:
            if band not in bands:
                table.remove_columns([band, f"e_{band}"])
            elif f"e_{band}" in table.colnames and band != bands[-1]:
                is_blank = table[f"e_{band}"] > self.blank_above
                table[band][is_blank] = table[f"e_{band}"][is_blank] = np.nan
        for band, offset in self.zero_points:
            table[band] += offset
        return table


def _within(first, second, low, high):
    return lambda table: (
        (table[first] - table[second] > low) & (table[first] - table[second] < high)
    )


def _perseus_cut(table):
    return (table["F814W"] < 26.3) & _within("F475W", "F814W", 0.9, 2.2)(table)


def _sdss_cut(table):
    return _within("g", "i", 0.55, 1.4)(table) & _within("r", "i", 0.0, 0.6)(table)


FORMS = {
    "NGC 4365 from Subaru, gri": Form(subaru),
    "the same in g and i": Form(subaru, "gi"),
    "the same, cut at i = 23.5": Form(subaru, cut=lambda table: table["i"] < 23.5),
    "the same, with g off by 0.15": Form(subaru, zero_points=(("g", 0.15),)),
    "SDSS, ugriz, at 10 Mpc": Form(sdss),
    "the same in gri, cut in colour": Form(sdss, "gri", _sdss_cut),
    "Perseus, cut in colour": Form(perseus, cut=_perseus_cut),
    "Perseus, from DOLPHOT": Form(dolphot),
}
BLANKS = {
    "SDSS, blank where an error is over 0.3": Form(sdss, blank_above=0.3),
    "the same in ugi, and over 0.5": Form(sdss, "ugi", blank_above=0.5),
}
# These played no part in the design.
HELD_OUT = {
    "NGC 4365 from Hubble": Form(acs),
    "NGC 4365 from Subaru, in r and i": Form(subaru, "ri"),
    "SDSS in g and i, cut at i = 21.8": Form(sdss, "gi", lambda table: table["i"] < 21.8),
    "SDSS, with u and z off by 0.2": Form(sdss, zero_points=(("u", 0.2), ("z", -0.2))),
    "Perseus, whole": Form(perseus),
    "Perseus from DOLPHOT, cut at 25.8, off by 0.2": Form(
        dolphot, cut=lambda table: table["F814W"] < 25.8, zero_points=(("F475W", -0.2),)
    ),
}


def draw_gcs(rng, catalogue: Catalogue, form: Form, number: int, tint: dict[str, float]) -> Table:
    """GCs that pass the cuts, each with the errors of a real row as bright as it in each band."""
    look, real, found = catalogue.look, catalogue.table, []
    while sum(map(len, found)) < number:
        size = 4 * number + 40
        light, table = (
            rng.normal(look.turnover, 1.1, size),
            Table({"x": np.zeros(size), "y": np.zeros(size)}),
        )
        metals = np.where(
            rng.random(size) < 0.12, rng.normal(1, 0.3, size), rng.normal(0, 0.2, size)
        )
        for band, blue in look.blue.items():
            true = light + blue + tint[band] + metals * look.gap[band] + rng.normal(0, 0.02, size)
            error = 0.02 + 0.1 * np.exp(0.8 * (light - look.half))
            if f"e_{band}" in real.colnames:
                rows = np.flatnonzero(np.isfinite(real[band] + real[f"e_{band}"]))
                twins = KDTree(np.c_[real[band][rows]]).query(np.c_[true], 5)[1]
                twins = rows[twins[np.arange(size), rng.integers(5, size=size)]]
                error = table[f"e_{band}"] = real[f"e_{band}"][twins]
            table[band] = true + np.minimum(error, 1.0) * rng.standard_t(12, size)
        seen = rng.random(size) < special.expit(look.slope * (look.half - table[band]))
        seen &= (table[band] < np.nanmax(real[band])) & catalogue.passes(table) & form.cut(table)
        found.append(table[seen])
    return vstack(found)[:number]


def plant(rng, catalogue: Catalogue, form: Form) -> tuple[Table, np.ndarray, Table]:
    """Return the catalogue with its dwarfs, their places, and more such GCs to train on."""
    real, window, look = catalogue.table, catalogue.window, catalogue.look
    shared = {band: rng.normal(0, 0.03) for band in look.blue}  # the spectra are never quite right
    places, parts, inner = [], [real[form.cut(real)]], window.buffer(-2.5)
    for place in rng.uniform(*np.reshape(window.bounds, (2, 2)), (5000, 2)):
        known = np.hypot(*(catalogue.known[:, :2] - place).T) - catalogue.known[:, 2]
        is_clear = np.all(known > 4) and all(np.hypot(*(place - p)) > APART_KPC for p in places)
        if len(places) < catalogue.dwarfs and is_clear and shapely.contains_xy(inner, *place):
            tint = {band: own + rng.normal(0, 0.02) for band, own in shared.items()}
            members = draw_gcs(rng, catalogue, form, SIZES[len(places) % len(SIZES)], tint)
            offsets = draw_offsets(rng, len(members))
            members["x"], members["y"] = place[0] + offsets.real, place[1] + offsets.imag
            parts.append(members[shapely.contains_xy(window, members["x"], members["y"])])
            places.append(place)
    examples = draw_gcs(rng, catalogue, form, 3000, shared)
    return form.apply(vstack(parts), look), np.array(places), form.apply(examples, look)


def draw_offsets(rng, number: int) -> np.ndarray:
    """A flattened Plummer profile with a half-number radius of about 1.5 kpc."""
    share, turn = rng.uniform(0, 0.95, number), rng.uniform(0, 2 * np.pi, number)
    squash, size = np.sqrt(rng.uniform(0.6, 1)), rng.lognormal(np.log(1.5), 0.3)
    offsets = np.sqrt(share / (1 - share)) * (np.cos(turn) / squash + 1j * np.sin(turn) * squash)
    return offsets * size * np.exp(2j * np.pi * rng.random())
