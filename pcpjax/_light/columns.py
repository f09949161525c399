"""The light at a place, as the columns of a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import special

from pcpjax._astronomy import bands, distances, luminosity
from pcpjax._astronomy.luminosity import BRIGHTEST_DWARF
from pcpjax._fit.tables import add_column
from pcpjax._light.cells import CENTRES, SIDES
from pcpjax._light.colors import expected_offset
from pcpjax._light.fitting import Light, measure_cover
from pcpjax._light.places import Place
from pcpjax._light.templates import BRIGHTNESS_SD, find_axis_ratio, to_galaxy
from pcpjax._reading.stamps import REFERENCE_BRIGHTNESS

DARK_SHARE = 0.1  # of hosts, that have no light at all
CHANCE_LIGHT = 0.01  # of places with no host, that have the light of something else
# Van Dokkum et al. (2015): a central surface brightness in g of 24 or fainter, and a radius of 1.5
# kpc or more. An exponential's mean within that radius is 1.12 mag fainter than its centre.
UDG_BRIGHTNESS_IN_G, UDG_RADIUS_KPC = 24 + 1.12, 1.5
ORDINARY_GC_FRACTION = 0.1  # the most; as in NGC 5846-UDG1, which is extreme
_HALO_OVER_NOISE = 5
_MOST_BAYES_FACTOR = 1e30
_ENDS = {"": 0.5, "_low": 0.16, "_high": 0.84}
_DOUBTS = {
    "one-band",
    "halo",
    "compact",
    "offset",
}  # the flags under which light counts for nothing

_INTERVALS = {
    "light_magnitude": ("Total AB magnitude of its diffuse light, if it has any", "mag"),
    "light_radius_arcsec": ("Major-axis half-light radius, if it has light", "arcsec"),
    "light_radius_kpc": ("Major-axis half-light radius, if it has light", "kpc"),
    "surface_brightness": ("Mean within the half-light radius, if it has light", "mag / arcsec2"),
    "light_color": ("The bluer of its first two bands less the redder, AB", "mag"),
    "gc_light_fraction": ("Share of all its light that is in GCs", ""),
}
_BEFORE: dict[str, tuple[str, str, type]] = {
    "light_class": ("udg, dwarf, dark or unknown", "", str),
    "light_bayes_factor": ("Evidence for diffuse light against none", "", float),
    "joint_probability": ("The probability, with the evidence of the light", "", float),
    "light_significance": ("Flux of the expected galaxy over its error", "", float),
}
_AFTER: dict[str, tuple[str, str, type]] = {
    "surface_brightness_limit": ("Brighter light would have shown (95%)", "mag / arcsec2", float),
    "light_bands": ("The bands that cover it. Its magnitudes are in the first", "", str),
    "light_flags": ("Reasons to doubt what is said of its light", "", str),
}
COLUMNS = (
    _BEFORE
    | {
        name + end: (f"{text} ({share:.0%} point)", unit, float)
        for name, (text, unit) in _INTERVALS.items()
        for end, share in _ENDS.items()
    }
    | _AFTER
)


def summarise_light(light: Light | None) -> dict[str, Any]:
    """Return one place's row. The columns that it lacks are unknown."""
    if light is None:
        return {"light_class": "unknown", "light_flags": "no-data"}
    if light.is_hidden:
        return {
            "light_class": "unknown",
            "light_flags": "masked",
        }
    posterior, names = light.posterior, list(light.scene.stamps)
    weights = special.softmax(posterior.log_weights.astype(float))
    samples = _sample_traits(light)
    row: dict[str, Any] = {}
    for name, values in samples.items():
        ends = _find_quantiles(values, weights, list(_ENDS.values()))
        row |= {name + end: value for end, value in zip(_ENDS, ends, strict=True)}
    blank = _to_magnitudes(light.prior.brightness[0]) - BRIGHTNESS_SD * posterior.blank_brightness
    (depth,) = _find_quantiles(blank, special.softmax(posterior.blank_log_weights), [0.05])
    (limit,) = _find_quantiles(samples["surface_brightness"], weights, [0.05])
    row |= {
        "light_bayes_factor": np.exp(min(light.log_bayes_factor, np.log(_MOST_BAYES_FACTOR))),
        "light_significance": posterior.significance,
        "surface_brightness_limit": depth if light.is_seen else limit,
        "light_bands": " ".join(name.replace(" ", "-") or "unknown" for name in names),
    }
    flags = _find_flags(light, row, depth)
    is_dark = "gc_light_fraction" in samples and (
        _find_quantiles(samples["gc_light_fraction"], weights, [0.05])[0] > ORDINARY_GC_FRACTION
    )
    kind = _classify(light, row) if light.is_seen else "dark" if is_dark else "unknown"
    is_doubted = bool({*_DOUBTS, "giant"} & set(flags))
    return row | {"light_class": "unknown" if is_doubted else kind, "light_flags": " ".join(flags)}


def add_light_columns(table: Table, rows: Sequence[Mapping[str, Any]]) -> Table:
    """Return a copy of a table with the light's columns, in place of any that it had."""
    table = table.copy()
    for name, (description, unit, kind) in COLUMNS.items():
        values = [row.get(name, "" if kind is str else np.nan) for row in rows]
        add_column(table, name, values, description, unit, kind)
    if "probability" not in table.colnames:
        table.remove_column("joint_probability")
    else:
        update_joint_probability(table)
    return table


def update_joint_probability(table: Table) -> None:
    """Join each row's probability with the evidence of its light, unless that is in doubt."""
    factors = np.array(table["light_bayes_factor"])
    is_doubted = [bool(_DOUBTS & set(flags.split())) for flags in table["light_flags"]]
    factors[np.isnan(factors) | np.array(is_doubted, bool)] = 1.0
    table["joint_probability"][:] = join_evidence(np.array(table["probability"]), factors)


def join_evidence(probability: np.ndarray, bayes_factor: np.ndarray) -> np.ndarray:
    """Multiply the odds by (d + (1 - d) B) / (1 - c + c B), for a Bayes factor B.

    A share d of hosts has no light, and a share c of other places has some by chance.
    """
    host = probability * (DARK_SHARE + (1 - DARK_SHARE) * bayes_factor)
    return host / (host + (1 - probability) * (1 - CHANCE_LIGHT + CHANCE_LIGHT * bayes_factor))


def predict_gc_magnitude(place: Place, band: str) -> float:
    """Return the AB magnitude of the mean GC, for a normal luminosity function."""
    brightening = 0.2 * np.log(10) * luminosity.TYPICAL_WIDTH**2
    return bands.TURNOVER_IN_V - brightening + _find_modulus(place, band)


def _find_modulus(place: Place, band: str) -> float:
    """Return the apparent AB magnitude in a band less the absolute one in V, or NaN."""
    if not place.distance_kpc or band not in bands.WAVELENGTHS:
        return np.nan
    modulus = distances.distance_modulus(place.distance_kpc) or np.nan
    extinction = place.extinction / bands.WAVELENGTHS[band]
    return modulus + expected_offset(band, place.redshift) + extinction


def _to_magnitudes(brightness: np.ndarray) -> np.ndarray:
    return REFERENCE_BRIGHTNESS - 2.5 * np.log10(brightness)


def _sample_traits(light: Light) -> dict[str, np.ndarray]:
    """Return each trait for each template, or for each template and brightness."""
    place, names = light.scene.place, list(light.scene.stamps)
    galaxies = to_galaxy(light.posterior.latents.astype(float), light.prior, np)
    levels = _to_magnitudes(galaxies.brightness)
    brightness = levels[:, :1] - BRIGHTNESS_SD * light.posterior.brightness
    radius = light.scene.radius * galaxies.radius[:, None]
    major = radius / np.sqrt(find_axis_ratio(galaxies.shear))[:, None]
    magnitude = brightness - 2.5 * np.log10(2 * np.pi * radius**2)
    traits = {
        "light_magnitude": magnitude,
        "surface_brightness": brightness,
        "light_radius_arcsec": major,
        "light_radius_kpc": major * place.kpc_per_arcsec,
    }
    if len(names) > 1:
        blue, red = np.argsort([bands.WAVELENGTHS.get(name, 0) for name in names[:2]])
        traits["light_color"] = levels[:, [blue]] - levels[:, [red]]
    if place.gc_counts and np.isfinite(each := predict_gc_magnitude(place, names[0])):
        # The root of the count is normal on each side of its median, which allows a count of 0.
        low, middle, high = np.sqrt(place.gc_counts)
        scores = np.random.default_rng(0).normal(size=magnitude.shape)
        roots = middle + scores * np.where(scores > 0, high - middle, middle - low)
        ratio = np.maximum(roots, 0) ** 2 * 10 ** (0.4 * (magnitude - each))
        traits["gc_light_fraction"] = ratio / (1 + ratio)
    return traits


def _find_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    weights = weights if values.shape == weights.shape else weights.sum(axis=1)
    order = np.argsort(values, axis=None)
    weights = weights.ravel()[order]
    return np.interp(shares, np.cumsum(weights) - weights / 2, values.ravel()[order])


def _classify(light: Light, row: Mapping[str, Any]) -> str:
    """Tell a UDG from another dwarf, by the medians of its traits."""
    place, band = light.scene.place, next(iter(light.scene.stamps))
    if np.isnan(modulus := _find_modulus(place, band)):
        return "unknown"
    color = _find_modulus(place._replace(extinction=0.0), "g") - modulus
    is_diffuse = row["surface_brightness"] + color >= UDG_BRIGHTNESS_IN_G
    return "udg" if is_diffuse and row["light_radius_kpc"] >= UDG_RADIUS_KPC else "dwarf"


def _find_flags(light: Light, row: Mapping[str, Any], depth: float) -> list[str]:
    """Return the reasons for doubt. `depth` is the limit that blank sky there would give."""
    scene, is_seen = light.scene, light.is_seen
    band, stamp = next(iter(scene.stamps.items()))
    offset = scene.radius * np.linalg.norm(light.galaxy.centre)
    absolute = row["light_magnitude"] - _find_modulus(scene.place, band)
    level = 10 ** (0.4 * (REFERENCE_BRIGHTNESS - (row["surface_brightness"] if is_seen else depth)))
    # An ordinary sky sets the limit, and so varies by about as much. A halo dwarfs the white noise.
    level = level if is_seen else max(level, _HALO_OVER_NOISE * light.cells.unit[0])
    flags = {
        "edge": measure_cover(stamp, 2 * scene.radius) < 0.9,
        "compact": light.is_compact or (scene.has_interloper and not is_seen),
        "halo": _measure_sky_range(light) > level,
        "offset": is_seen and offset > max(4 * scene.place.centre_sd, row["light_radius_arcsec"]),
        "one-band": _is_in_one_band(light),
        "giant": is_seen and absolute < BRIGHTEST_DWARF,
    }
    return [flag for flag, applies in flags.items() if applies]


def _measure_sky_range(light: Light) -> float:
    """Return the 68% range of the first band's smooth background within two radii."""
    near = light.cells.used[0] & (np.hypot(*CENTRES.T) < 2)
    if near.sum() < 2:
        return np.inf
    low, high = _find_quantiles(
        light.fit.sky[0, near], SIDES[near] ** 2 / np.sum(SIDES[near] ** 2), [0.16, 0.84]
    )
    return float((high - low) * light.cells.unit[0])


def _is_in_one_band(light: Light) -> bool:
    """Tell whether one band shows light that the others lack, though usual colours would show."""
    scores, errors = light.posterior.band_scores, light.posterior.band_errors
    best = np.argmax(scores)
    others = np.arange(len(scores)) != best
    if not others.any() or scores[best] < 3:
        return False
    error = np.sum(errors[others] ** -2.0) ** -0.5
    flux = error**2 * np.sum(scores[others] / errors[others])
    shortfall = (scores[best] * errors[best] - flux) / np.hypot(error, errors[best])
    return bool(flux < 2 * error and shortfall > 2)
