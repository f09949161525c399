"""The GC systems of known galaxies, from a fit that held a host at each."""

from typing import Any

import numpy as np
import shapely
from astropy.table import Table
from scipy import special

from pcpjax._field.objects import is_measured
from pcpjax._field.priors import Prior
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.flags import at_edge
from pcpjax._fit.tables import add_column
from pcpjax._measure.limits import Evidence, find_limit, gather_evidence, infer_total
from pcpjax._models.sky.setup import SkySetup
from pcpjax._result import record
from pcpjax._sky import priors
from pcpjax._sky.apertures import add_apertures
from pcpjax._sky.totals import complete_hosts, draw_unknowns

# Burkert and Forbes (2020, AJ 159, 56). The masses that calibrate it scatter by a factor of 2.
HALO_MASS_FOR_EACH_GC, HALO_MASS_DEX = 5e9, 0.3
_ENDS = {"": 0.5, "_low": 0.16, "_high": 0.84}
_LIMIT_DRAWS = 512
_INFORMED = 0.85  # a posterior that is wider than this share of its prior has learned little

_COLUMNS: dict[str, tuple[str, str, type]] = {
    "name": ("As in the table of known galaxies", "", str),
    "ra": ("Right ascension (ICRS), as given", "deg", float),
    "dec": ("Declination (ICRS), as given", "deg", float),
    "p_any_gc": ("Chance that it has any GC", "", float),
    "total_count": ("Expected GCs of all luminosities", "", float),
    "total_count_limit": ("95% upper limit of total_count, under a flat prior", "", float),
    "half_number_radius_kpc": (
        "Major-axis radius that holds half of its GCs, if any",
        "kpc",
        float,
    ),
    "turnover": ("Peak of its GCs' luminosity function, if it has any", "mag", float),
    "velocity": ("Mean line-of-sight velocity of its GCs, if it has any", "km/s", float),
    "velocity_dispersion": ("Their line-of-sight velocity dispersion", "km/s", float),
    "specific_frequency": ("GCs for each luminosity of M_V = -15", "", float),
    "halo_mass": ("5e9 for each GC, with 0.3 dex of scatter", "solMass", float),
    "halo_mass_limit": ("95% upper limit of halo_mass, with that scatter", "solMass", float),
    "members": ("Its expected GCs among the catalogue's sources", "", float),
    "aperture_count": ("Likely GCs within udg_radius, by their photometry alone", "", int),
    "aperture_expected": ("What the ring from two to five such radii would put there", "", float),
    "prior_only": ("The quantities that the data leave as their prior had them", "", str),
    "flags": ("Reasons for doubt: edge, unconverged", "", str),
    "field": ("The field that these figures are from", "", str),
    "tile": ("Its folder under tiles/", "", str),
    "tile_id": ("Its id among that tile's candidates", "", int),
    "x": ("Position in that field", "", float),
    "y": ("Position in that field", "", float),
}


def measured_rows(fitted: Fitted) -> list[dict[str, Any]]:
    """Return a row for each galaxy. `depth` is how far inside the window it is, in UDG radii."""
    field = fitted.field
    if not (numbers := [k for k, galaxy in enumerate(field.galaxies) if is_measured(galaxy)]):
        return []
    assert isinstance(fitted.setup, SkySetup)
    source_model = fitted.setup.source_model
    rows = [
        _row(fitted, *pair) for pair in zip(numbers, gather_evidence(fitted, numbers), strict=True)
    ]
    apertures = Table({axis: [row[axis] for row in rows] for axis in "xy"})
    add_apertures(apertures, field, source_model.gc_chances(fitted.setup.weights.odds) > 0.5)
    return [row | dict(counts) for row, counts in zip(rows, apertures, strict=True)]


def galaxy_table(rows: list[dict[str, Any]]) -> Table:
    table = Table()
    for name, (description, unit, kind) in _COLUMNS.items():
        for end in _ENDS:
            if any(name + end in row for row in rows):
                values = [row.get(name + end, np.nan) for row in rows]
                point = f" ({_ENDS[end]:.0%} point)" * any(f"{name}_low" in row for row in rows)
                add_column(table, name + end, values, description + point, unit, kind)
    return table


def _row(fitted: Fitted, number: int, evidence: Evidence) -> dict[str, Any]:
    field, galaxy = fitted.field, fitted.field.galaxies[number]
    drawn = {
        n.removeprefix("galaxy_"): v[..., number].ravel().astype(float)
        for n, v in fitted.draws.items()
        if n.startswith("galaxy_")
    }
    assert isinstance(fitted.setup, SkySetup)
    error, fitted_total = fitted.setup.source_model.share_error, drawn["total_count"]
    unknowns = draw_unknowns(np.arange(len(fitted_total)))
    # A total of 0 would hide the factor, which the limits need.
    nominal = drawn | {"total_count": np.maximum(fitted_total, 1.0)}
    whole = complete_hosts(nominal, field, error, unknowns, priors.kiloparsec(field))
    factors = whole["total_count"] / nominal["total_count"]
    total, masses = fitted_total * factors, 10 ** (HALO_MASS_DEX * unknowns.halo_mass)
    some = total > 0 if np.sum(total > 0) >= 20 else np.ones(len(total), bool)
    samples = {"total_count": total, "halo_mass": HALO_MASS_FOR_EACH_GC * total * masses}
    if field.kpc_per_unit:
        samples["half_number_radius_kpc"] = field.kpc_per_unit * drawn["half_number_radius"][some]
    optional = ("turnover", "velocity", "velocity_dispersion")
    samples |= {name: drawn[name][some] for name in optional if name in drawn}
    if galaxy.absolute_magnitude is not None:
        samples["specific_frequency"] = total * 10 ** (0.4 * (galaxy.absolute_magnitude + 15))
    row: dict[str, Any] = {
        name + end: np.quantile(sample, share)
        for name, sample in samples.items()
        for end, share in _ENDS.items()
    }
    posterior, few = infer_total(evidence), slice(_LIMIT_DRAWS)
    row["total_count_limit"] = find_limit(posterior, factors[few])
    row["halo_mass_limit"] = HALO_MASS_FOR_EACH_GC * find_limit(posterior, (factors * masses)[few])
    if sky := field.frame.sky:
        row["ra"], row["dec"] = map(float, sky.to_sky(galaxy.x, galaxy.y))
    centre, listed = fitted.clusters.galaxies[number][0], fitted.candidates
    candidate = listed[np.argmin(np.hypot(listed["x"] - centre[0], listed["y"] - centre[1]))]
    area, place = field.window.search_area, shapely.Point(galaxy.x, galaxy.y)
    flags = {
        "edge": at_edge(field, np.array([galaxy.x]), np.array([galaxy.y]))[0],
        "unconverged": not fitted.summary["converged"],
    }
    return row | {
        "name": galaxy.name,
        "x": galaxy.x,
        "y": galaxy.y,
        "p_any_gc": np.mean(-np.expm1(-total)),
        "members": candidate["members"] * candidate["probability"],
        "prior_only": " ".join(_uninformed(fitted, number, drawn, some)),
        "flags": " ".join(word for word, applies in flags.items() if applies),
        "tile_id": candidate["id"],
        "depth": area.boundary.distance(place)
        / fitted.udg_radius
        * (1 if area.contains(place) else -1),
    }


def _uninformed(
    fitted: Fitted, number: int, drawn: dict[str, np.ndarray], some: np.ndarray
) -> list[str]:
    def is_unchanged(key: str, values: np.ndarray, origin: float = 0.0) -> bool:
        prior: Prior = fitted.priors[f"galaxy_{key}:{number}"]
        grid = np.linspace(-5, 5, 201)
        latent = np.interp(values - origin, prior.quantile(special.ndtr(grid)), grid)
        return bool(latent.std() > _INFORMED and abs(latent.mean()) < 0.5)

    limit = priors.KNOWN_COUNT.quantile(0.84) - priors.KNOWN_FLOOR
    low, high = np.quantile(drawn["total_count"], [0.16, 0.84])
    circular = drawn["half_number_radius"] * np.sqrt(drawn["axis_ratio"])
    verdicts = {
        "total_count": low == 0 and high > _INFORMED * limit,
        "half_number_radius": is_unchanged("half_number_radius", circular[some]),
    }
    if "turnover" in drawn:
        usual = record.get_estimates(fitted.tree).facts["evidence"]["turnover"]
        verdicts["turnover"] = is_unchanged("turnover_offset", drawn["turnover"][some], usual)
    return [name for name, unchanged in verdicts.items() if unchanged]
