"""The tables of candidates and of members."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from pcpjax._analysis.arviz_calls import mean_error
from pcpjax._analysis.membership import Membership
from pcpjax._analysis.peaks import Peak
from pcpjax._analysis.udg_sample import UDGSample
from pcpjax._field.field import Field
from pcpjax._process.setup import Draws, Setup

_PROFILE = {
    "count": "Expected GCs above the catalogue's limit, in the window or not",
    "radius": "Sersic scale radius along the major axis",
    "half_number_radius": "Major-axis radius that holds half of the GCs",
    "index": "Sersic index",
    "axis_ratio": "Minor over major axis",
}
_OTHERS = {
    "total_count": "Expected GCs of all luminosities, in the window or not",
    "turnover": "Peak of its GCs' luminosity function",
    "red_fraction": "Share of its GCs in the red colour mode",
}
_IN_MAGNITUDES = ("magnitude_mean", "magnitude_sd", "color_sd", "turnover")
_LENGTHS = ("radius", "half_number_radius")
_QUANTILES = {"": (0.5, "median"), "_low": (0.16, "16%"), "_high": (0.84, "84%")}


class Findings(NamedTuple):
    """What the tables are made from.

    Attributes:
        galaxies: For each peak, the number of the galaxy that it is, or a negative one.
    """

    setup: Setup
    draws: Draws
    udgs: UDGSample
    peaks: list[Peak]
    galaxies: np.ndarray
    shares: Membership


def add_column(
    table: Table, name: str, values: ArrayLike, description: str, unit: str = "", kind: type = float
) -> None:
    table[name] = Column(np.asarray(values, dtype=kind), description=description, unit=unit or None)


def iau_name(ra: float, dec: float) -> str:
    """JHHMMSS.s+DDMMSS. The IAU asks that the digits be cut off, not rounded."""
    tenths, seconds = int(ra % 360 * 2400), int(abs(dec) * 3600)
    hours = f"{tenths // 36000:02}{tenths // 600 % 60:02}{tenths % 600 / 10:04.1f}"
    degrees = f"{seconds // 3600:02}{seconds // 60 % 60:02}{seconds % 60:02}"
    return f"J{hours}{'-' if dec < 0 else '+'}{degrees}"


def position_table(field: Field, x: np.ndarray, y: np.ndarray) -> Table:
    """Numbered positions, also on the sky where that is known."""
    table = Table()
    add_column(table, "id", np.arange(len(x)) + 1, "Rank, strongest first", kind=int)
    add_column(table, "x", x, "Position, as in the catalogue", field.unit)
    add_column(table, "y", y, "Position, as in the catalogue", field.unit)
    if field._frame.sky:
        ra, dec = field._frame.sky.to_sky(x, y)
        add_column(table, "ra", ra, "Right ascension (ICRS)", "deg")
        add_column(table, "dec", dec, "Declination (ICRS)", "deg")
    return table


def candidate_table(found: Findings) -> Table:
    field, sample, peaks, shares = found.setup.field, found.udgs, found.peaks, found.shares
    x, y = np.reshape([peak.centre for peak in peaks], (-1, 2)).T
    table = position_table(field, x, y)
    scatter = [np.sqrt(np.mean((sample.centres[p.udgs] - p.centre) ** 2)) for p in peaks]
    errors = [mean_error(sample.presence(peak.udgs)) for peak in peaks]
    for name, values, description, unit in [
        (
            "probability",
            [p.probability for p in peaks],
            "Chance of a UDG centre within udg_radius",
            "",
        ),
        ("probability_error", errors, "Monte Carlo error of the probability", ""),
        ("bayes_factor", [p.bayes_factor for p in peaks], "Posterior odds over prior odds", ""),
        ("position_error", scatter, "Rms scatter of the centre along each axis", field.unit),
        (
            "members",
            shares.candidates_if_real.sum(axis=1),
            "Catalogue GCs in it, if it is real",
            "",
        ),
    ]:
        add_column(table, name, values, description, unit)
    if sky := field._frame.sky:
        names = [f"PCP {iau_name(row['ra'], row['dec'])}" for row in table]
        add_column(table, "name", names, "From its position, in the IAU's style", kind=str)
        in_arcsec = np.multiply(scatter, sky.arcsec_per_unit)
        add_column(table, "position_error_arcsec", in_arcsec, "The same, on the sky", "arcsec")
    marks = [n for n in sample.values if n not in (*_PROFILE, "x", "y", "angle", "axes_swapped")]
    for name in (*_PROFILE, *marks):
        description = (_PROFILE | _OTHERS).get(name, f"Its GCs' {name.replace('_', ' ')}")
        unit = field.unit if name in _LENGTHS else "mag" if name in _IN_MAGNITUDES else ""
        samples = [sample.values[name][peak.udgs] for peak in peaks]
        add_quantiles(table, name, samples, description, unit)
        if name in _LENGTHS and field.kpc_per_unit:
            in_kpc = [values * field.kpc_per_unit for values in samples]
            add_quantiles(table, f"{name}_kpc", in_kpc, description, "kpc")
    return table


def add_quantiles(
    table: Table, name: str, samples: Iterable[np.ndarray], description: str, unit: str
) -> None:
    for suffix, (share, label) in _QUANTILES.items():
        values = [np.quantile(sample, share) for sample in samples]
        add_column(table, name + suffix, values, f"{description} ({label})", unit)


def row_table(field: Field) -> Table:
    """Each GC's row in the input, and its position."""
    table = position_table(field, field.x, field.y)
    table.remove_column("id")
    row = Column(field.rows, "row", description="Row of the input catalogue, counted from 0")
    table.add_column(row, index=0)
    if field._ids is not None:
        own = Column(field._ids[field.rows], "id", description="Its id in the input catalogue")
        table.add_column(own, index=0)
    for name in {"ra", "dec"} & set(field.columns) & set(table.colnames):
        table[name][:] = np.where(np.isnan(field.columns[name]), table[name], field.columns[name])
    return table


def member_table(found: Findings) -> Table:
    field, shares = found.setup.field, found.shares
    table, listed = row_table(field), found.galaxies >= 0
    hosts = {"background": shares.background, "other UDG": shares.other_udgs}
    hosts |= {"contaminant": shares.contaminants}
    unlisted = sorted(set(range(len(shares.galaxies))) - set(found.galaxies))
    hosts |= {f"galaxy {k}": shares.galaxies[k] for k in unlisted}
    hosts |= {f"candidate {k + 1}": share for k, share in enumerate(shares.candidates)}
    chances = np.array(list(hosts.values()))
    add_column(
        table, "host", np.array(list(hosts))[chances.argmax(axis=0)], "Likeliest host", kind=str
    )

    # Row 0 stands for no candidate, which wins unless one has a thousandth of the GC.
    nothing, every = np.zeros((1, len(field))), np.arange(len(field))
    best = np.vstack([nothing + 1e-3, shares.candidates]).argmax(axis=0)
    of_best, if_real = (
        np.vstack([nothing, rows])[best, every]
        for rows in (shares.candidates, shares.candidates_if_real)
    )
    for name, values, description in [
        ("p_host", chances.max(axis=0), "Chance that it belongs to that host"),
        ("p_background", shares.background, "Chance that it belongs to the background"),
        ("p_galaxy", shares.galaxies.sum(axis=0), "Chance that it belongs to a bright galaxy"),
        (
            "p_udg",
            shares.other_udgs + shares.candidates[~listed].sum(axis=0),
            "Chance that it belongs to a UDG",
        ),
    ]:
        add_column(table, name, values, description)
    add_column(table, "candidate", best, "Its likeliest candidate, or 0 for none", kind=int)
    add_column(table, "p_candidate", of_best, "Chance that it belongs to that candidate")
    add_column(table, "p_candidate_if_real", if_real, "The same, given that the candidate is real")
    return table
