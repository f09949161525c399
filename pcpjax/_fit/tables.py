"""The tables of candidates and of members."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from astropy.table import Column, Table
from numpy.typing import ArrayLike

from pcpjax._analysis.arviz_calls import mean_error
from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._analysis.membership import Membership
from pcpjax._analysis.peaks import Peak
from pcpjax._field.field import Field
from pcpjax._field.photometry import Photometry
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
    "distance": "Angular-diameter distance, from its GCs' luminosities and its size",
    "turnover": "Peak of its GCs' luminosity function",
    "red_fraction": "Share of its GCs in the red colour mode",
    "velocity": "Mean line-of-sight velocity of its GCs",
    "velocity_dispersion": "Line-of-sight velocity dispersion of its GCs",
}
_UNITS = dict.fromkeys(("magnitude_mean", "magnitude_sd", "color_sd", "turnover"), "mag")
_UNITS |= dict.fromkeys(("velocity", "velocity_dispersion"), "km/s") | {"distance": "Mpc"}
_LENGTHS = ("radius", "half_number_radius")
QUANTILES, _ENDS = (0.5, 0.16, 0.84), {"": "median", "_low": "16%", "_high": "84%"}
MEMBER_COLUMNS = {
    "host": "Likeliest host",
    "p_host": "Chance that it belongs to that host",
    "p_background": "Chance that it belongs to the background",
    "p_galaxy": "Chance that it belongs to a bright galaxy",
    "p_udg": "Chance that it belongs to a UDG",
    "candidate": "Its likeliest candidate, or 0 for none",
    "p_candidate": "Chance that it belongs to that candidate",
    "p_candidate_if_real": "The same, given that the candidate is real",
}
P_GC = "Chance that it is a GC, from its photometry and its place"
PHOTOMETRY = ("magnitude", "magnitude_error", "color", "color_error")
LEAST_MEMBERSHIP = 1e-3  # a source with less in any candidate has none


class PosteriorSummary(NamedTuple):
    """What the tables are made from.

    Attributes:
        galaxies: For each peak, the number of the galaxy that it is, or a negative one.
    """

    setup: Setup
    draws: Draws
    clusters: ClusterSample
    peaks: list[Peak]
    galaxies: np.ndarray
    shares: Membership


def add_column(
    table: Table, name: str, values: ArrayLike, description: str, unit: str = "", kind: type = float
) -> None:
    table[name] = Column(np.asarray(values, dtype=kind), description=description, unit=unit or None)


def stacked(tables: Sequence[Table]) -> Table:
    """All the rows. A column that a table lacks is blank there, and a unit stays if all agree."""
    result = Table()
    for name in dict.fromkeys(name for table in tables for name in table.colnames):
        having = [table[name] for table in tables if name in table.colnames]
        blank = "" if having[0].dtype.kind == "U" else np.nan
        parts = [
            np.asarray(t[name]) if name in t.colnames else np.full(len(t), blank) for t in tables
        ]
        units = {str(column.unit or "") for column in having}
        values = np.concatenate(parts)
        add_column(
            result,
            name,
            values,
            having[0].description,
            units.pop() if len(units) == 1 else "",
            values.dtype.type,
        )
    return result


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
    if field.frame.sky:
        ra, dec = field.frame.sky.to_sky(x, y)
        add_column(table, "ra", ra, "Right ascension (ICRS)", "deg")
        add_column(table, "dec", dec, "Declination (ICRS)", "deg")
    return table


class Figures(NamedTuple):
    """What any engine says of its candidates. Each has one value for each, in the field's units.

    Attributes:
        traits: By name, (quantile, candidate) at `QUANTILES`.
    """

    centres: np.ndarray
    probability: ArrayLike
    probability_error: ArrayLike
    bayes_factor: ArrayLike
    position_error: ArrayLike
    members: ArrayLike
    traits: Mapping[str, np.ndarray]


def candidate_table(found: PosteriorSummary) -> Table:
    sample, peaks = found.clusters, found.peaks
    figures = Figures(
        np.reshape([peak.centre for peak in peaks], (-1, 2)),
        [peak.probability for peak in peaks],
        [mean_error(sample.presence(peak.clusters)) for peak in peaks],
        [peak.bayes_factor for peak in peaks],
        [np.sqrt(np.mean((sample.centres[peak.clusters] - peak.centre) ** 2)) for peak in peaks],
        found.shares.candidates_if_real.sum(axis=1),
        {
            name: _quantiles(drawn[p.clusters] for p in peaks)
            for name, drawn in sample.values.items()
        },
    )
    return tabulate_candidates(found.setup.field, figures)


def tabulate_candidates(field: Field, figures: Figures) -> Table:
    table = position_table(field, *figures.centres.T)
    for name, description, unit in [
        ("probability", "Chance of a UDG centre within udg_radius", ""),
        ("probability_error", "Monte Carlo error of the probability", ""),
        ("bayes_factor", "Posterior odds over prior odds", ""),
        ("position_error", "Rms scatter of the centre along each axis", field.unit),
        ("members", "Catalogue GCs in it, if it is real", ""),
    ]:
        add_column(table, name, getattr(figures, name), description, unit)
    if sky := field.frame.sky:
        places = zip(table["ra"].tolist(), table["dec"].tolist(), strict=True)
        names = [f"PCP {iau_name(*place)}" for place in places]
        add_column(table, "name", names, "From its position, in the IAU's style", kind=str)
        in_arcsec = np.multiply(figures.position_error, sky.arcsec_per_unit)
        add_column(table, "position_error_arcsec", in_arcsec, "The same, on the sky", "arcsec")
    unlisted = (*_PROFILE, *(f"{name}_kpc" for name in _LENGTHS), "x", "y", "angle", "axes_swapped")
    marks = [name for name in figures.traits if name not in unlisted]
    for name in (*(name for name in _PROFILE if name in figures.traits), *marks):
        description = (_PROFILE | _OTHERS).get(name, f"Its GCs' {name.replace('_', ' ')}")
        unit = field.unit if name in _LENGTHS else _UNITS.get(name, "")
        _add_interval(table, name, figures.traits[name], description, unit)
        if name in _LENGTHS and field.kpc_per_unit:
            in_kpc = figures.traits.get(f"{name}_kpc", figures.traits[name] * field.kpc_per_unit)
            _add_interval(table, f"{name}_kpc", in_kpc, description, "kpc")
    return table


def add_quantiles(
    table: Table, name: str, samples: Iterable[np.ndarray], description: str, unit: str
) -> None:
    _add_interval(table, name, _quantiles(samples), description, unit)


def _quantiles(samples: Iterable[np.ndarray]) -> np.ndarray:
    return np.reshape([np.quantile(sample, QUANTILES) for sample in samples], (-1, 3)).T


def _add_interval(table: Table, name: str, ends: np.ndarray, description: str, unit: str) -> None:
    for (suffix, label), values in zip(_ENDS.items(), ends, strict=True):
        add_column(table, name + suffix, values, f"{description} ({label})", unit)


def row_table(field: Field) -> Table:
    """Return each source's row in the input, its position, and its magnitude and colour."""
    table = position_table(field, field.x, field.y)
    table.remove_column("id")
    row = Column(field.rows, "row", description="Row of the input catalogue, counted from 0")
    table.add_column(row, index=0)
    if field.ids is not None:
        ids = Column(field.ids[field.rows], "id", description="Its id in the input catalogue")
        table.add_column(ids, index=0)
    for name in {"ra", "dec"} & set(field.columns) & set(table.colnames):
        table[name][:] = np.where(np.isnan(field.columns[name]), table[name], field.columns[name])
    add_photometry(table, field.columns, field.photometry)
    return table


def add_photometry(table: Table, columns: Mapping[str, np.ndarray], photometry: Photometry) -> None:
    """Add those of the sources' magnitudes, colours and their errors that are known."""
    bands = {"magnitude": photometry.band, "color": " - ".join(photometry.color_bands or ())}
    for name in (name for name in PHOTOMETRY if name in columns):
        of = name.removesuffix("_error")
        meaning = ", ".join(filter(None, ["As it was read", bands[of], photometry.system]))
        meaning = meaning if name == of else f"The error of {of}"
        add_column(table, name, columns[name].round(4), meaning, "mag")


def member_table(found: PosteriorSummary, cluster: str = "UDG") -> Table:
    field, shares = found.setup.field, found.shares
    table, listed = row_table(field), found.galaxies >= 0
    hosts = {"background": shares.background, f"other {cluster}": shares.other_clusters}
    hosts |= {"contaminant": shares.contaminants}
    unlisted = sorted(set(range(len(shares.galaxies))) - set(found.galaxies))
    hosts |= {f"galaxy {k}": shares.galaxies[k] for k in unlisted}
    hosts |= {f"candidate {k + 1}": share for k, share in enumerate(shares.candidates)}
    chances = np.array(list(hosts.values()))

    # Row 0 stands for no candidate.
    nothing, every = np.zeros((1, len(field))), np.arange(len(field))
    best = np.vstack([nothing + LEAST_MEMBERSHIP, shares.candidates]).argmax(axis=0)
    of_best, if_real = (
        np.vstack([nothing, rows])[best, every]
        for rows in (shares.candidates, shares.candidates_if_real)
    )
    of_clusters = shares.other_clusters + shares.candidates[~listed].sum(axis=0)
    of_hosts = (chances.max(axis=0), shares.background, shares.galaxies.sum(axis=0), of_clusters)
    columns = (np.array(list(hosts))[chances.argmax(axis=0)], *of_hosts, best, of_best, if_real)
    for (name, description), values in zip(MEMBER_COLUMNS.items(), columns, strict=True):
        kind = {"host": str, "candidate": int}.get(name, float)
        add_column(table, name, values, description, kind=kind)
    return table
