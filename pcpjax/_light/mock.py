"""A mock image to go with a mock catalogue."""

import dataclasses
import io
import math

import numpy as np
from astropy.io import fits
from astropy.table import Table
from scipy import ndimage

from pcpjax._astronomy import bands, distances, luminosity
from pcpjax._errors import InputError
from pcpjax._field.field import Field, replace
from pcpjax._field.photometry import expected_turnover, system_of
from pcpjax._fit.simulation import Simulation
from pcpjax._fit.tables import add_column
from pcpjax._geometry.sky import Sky
from pcpjax._light.colors import expected_offset
from pcpjax._light.places import predict_gc_spread
from pcpjax._light.templates import Galaxy, evaluate_profile

_DISTANCE_KPC, _PLACE = 75_000.0, (50.0, 41.5)  # of a field that states none: in Perseus
_PIXEL_KPC, _MARGIN_KPC, _MOST_PIXELS = 0.07, 5.0, 5000
_ZERO_POINT, _PSF_SD = 27.0, 1.2  # the second in pixels
_NOISE, _SKY_NOISE, _SKY_PIXELS = 26.3, 29.8, 25  # sds in mag/arcsec², and the sky's length
# Poor systems have more GCs for their light: S_N = 3 (N / 700)^-0.7.
_USUAL_COUNT, _FREQUENCY_SLOPE, _MAGNITUDE_SD, _RADIUS_LOG_SD = 700, 0.7, 0.6, 0.2


def draw_image(
    rng: np.random.Generator, simulation: Simulation, dark: np.ndarray | None = None
) -> tuple[Simulation, bytes]:
    """Return the mock, placed on the sky and with its hosts' light in its truth, and a FITS image.

    Args:
        dark: Which of the hosts have no light. By default, all have some.
    """
    field = _place_on_sky(simulation.field)
    sky, kpc, distance = field.frame.sky, field.kpc_per_unit, field.frame.distance_kpc
    assert sky and kpc and distance
    band, cell = field.photometry.band or bands.ASSUMED_BAND, _PIXEL_KPC / kpc
    low, high = np.reshape(field.window.shape.bounds, (2, 2))
    corner = low - _MARGIN_KPC / kpc
    shape = np.ceil((high + _MARGIN_KPC / kpc - corner) / cell).astype(int)[::-1]
    if shape.max() > _MOST_PIXELS:
        widest = _MOST_PIXELS * _PIXEL_KPC - 2 * _MARGIN_KPC
        raise InputError(f"A mock image is for a field at most {widest:.0f} kpc wide.")

    truth = _add_light(rng, simulation.truth, field, band, dark)
    image = np.zeros(shape, np.float32)
    rows, columns = (np.arange(size, dtype=np.float32) for size in shape)
    for host in truth[np.isfinite(truth["light_magnitude"])]:
        ratio, turn = host["axis_ratio"], 2 * np.deg2rad(host["angle"])
        radius = host["light_radius_kpc"] / _PIXEL_KPC * math.sqrt(ratio)
        shear = (1 / ratio - ratio) / 2 * np.array([np.cos(turn), np.sin(turn)])
        centre = (np.array([host["x"], host["y"]]) - corner) / cell
        galaxy = Galaxy(*map(np.float32, (centre, radius, host["index"], shear, 1)))
        profile = evaluate_profile(galaxy, columns, rows[:, None], 0.3, np)
        image += _to_flux(host["light_magnitude"]) / (2 * np.pi * radius**2) * profile
    x, y = np.rint((np.column_stack([field.x, field.y]) - corner) / cell).astype(int).T
    np.add.at(image, (y, x), _to_flux(_list_magnitudes(field, band)))

    area = (cell * sky.arcsec_per_unit) ** 2
    ripples = ndimage.gaussian_filter(rng.normal(size=shape), _SKY_PIXELS, mode="wrap")
    image = ndimage.gaussian_filter(image, _PSF_SD) + area * _to_flux(_SKY_NOISE) * (
        ripples / ripples.std()
    )
    image += rng.normal(0, area * _to_flux(_NOISE), shape)
    header = sky.wcs(corner, cell).to_header()
    header.update(FILTER=band, MAGZERO=_ZERO_POINT, OBJECT="A mock image")
    psf = ndimage.gaussian_filter(np.pad([[1.0]], 6), _PSF_SD)
    hdus = [fits.PrimaryHDU(image.astype(np.float32), header), fits.ImageHDU(psf, name="PSF")]
    fits.HDUList(hdus).writeto(stream := io.BytesIO())
    return Simulation(field, truth), stream.getvalue()


def _to_flux(magnitude: np.ndarray | float) -> np.ndarray:
    return 10 ** (0.4 * (_ZERO_POINT - np.asarray(magnitude)))


def _place_on_sky(field: Field) -> Field:
    """Return the field with a distance and with RA and Dec, which an image needs."""
    frame = field.frame
    if not frame._is_astronomical:
        raise InputError("A mock image needs a field of galaxies, with a distance or in kpc.")
    assert frame.kpc_per_unit
    arcsec = frame.arcsec_per_unit or 3600 * math.degrees(frame.kpc_per_unit / _DISTANCE_KPC)
    middle, degrees = field.window.shape.centroid.coords[0], arcsec / 3600
    sky = frame.sky or Sky(_PLACE, middle, ((-degrees, 0.0), (0.0, degrees)))
    columns = field.columns | dict(zip(("ra", "dec"), sky.to_sky(field.x, field.y), strict=True))
    frame = dataclasses.replace(frame, sky=sky, arcsec_per_unit=arcsec)
    return replace(field, frame=frame, columns=columns)


def _add_light(
    rng: np.random.Generator, truth: Table, field: Field, band: str, dark: np.ndarray | None
) -> Table:
    truth, kpc, distance = truth.copy(), field.kpc_per_unit, field.frame.distance_kpc
    assert kpc and distance
    totals = truth["total_count"] if "total_count" in truth.colnames else 2 * truth["count"]
    totals = np.maximum(np.array(totals), 1)
    frequency = luminosity.SPECIFIC_FREQUENCY * (totals / _USUAL_COUNT) ** -_FREQUENCY_SLOPE
    magnitude = rng.normal(-15 - 2.5 * np.log10(totals / frequency), _MAGNITUDE_SD)
    magnitude += distances.distance_modulus(distance)
    magnitude += expected_offset(band, distances.redshift_at(distance) or 0.0)
    magnitude[np.zeros(len(truth), bool) if dark is None else dark] = np.nan
    wider = predict_gc_spread(totals)
    radius = rng.lognormal(
        np.log(kpc * np.array(truth["half_number_radius"]) / wider), _RADIUS_LOG_SD
    )
    area = np.pi * np.array(truth["axis_ratio"]) * (3600 * np.degrees(radius / distance)) ** 2
    for name, values, unit in (
        ("light_magnitude", magnitude, "mag"),
        ("light_radius_kpc", radius, "kpc"),
        ("surface_brightness", magnitude + 2.5 * np.log10(2 * area), "mag / arcsec2"),
    ):
        add_column(truth, name, values, f"True {name.replace('_', ' ')}, in {band}", unit)
    return truth


def _list_magnitudes(field: Field, band: str) -> np.ndarray:
    """Return each source's AB magnitude. One that has none is put at the turnover."""
    magnitudes = field.columns.get("magnitude", np.full(len(field), np.nan))
    in_ab = bands.ab_less(system_of(field.photometry, band), band)
    return np.where(np.isfinite(magnitudes), magnitudes, expected_turnover(field) or 26.0) + in_ab
