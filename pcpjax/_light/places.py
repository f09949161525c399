"""The places at which to look for light, with what is known of each."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Row, Table

from pcpjax._astronomy import bands, distances, luminosity
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.scales import typical_udg_radius
from pcpjax._fit.tables import add_column
from pcpjax._geometry.frame import Frame
from pcpjax._reading.galaxy_table import read_galaxies
from pcpjax._reading.image_set import ImageSet
from pcpjax._reading.statements import SideFile

USUAL_RADIUS_KPC, USUAL_RADIUS_ARCSEC = 1.5, 5.0  # the second is for want of a distance
_CENTRE_SD = 0.2  # of the light about the stated centre, in radii


class Place(NamedTuple):
    """A place where a galaxy may be.

    Attributes:
        sky, pixel: Its RA and Dec; and its x and y, if they may be an image's pixels.
        radius, centre_sd: The expected half-light radius, and the centre's sd, in arcsec.
        distance_kpc: Its angular-diameter distance.
        gc_counts: The 16%, 50% and 84% points of its GCs of all luminosities.
        extinction: In magnitudes, times the wavelength in microns.
    """

    sky: tuple[float, float] | None
    pixel: tuple[float, float] | None
    radius: float
    centre_sd: float
    distance_kpc: float | None = None
    gc_counts: tuple[float, ...] | None = None
    extinction: float = 0.0

    @property
    def redshift(self) -> float:
        return (self.distance_kpc and distances.redshift_at(self.distance_kpc)) or 0.0

    @property
    def kpc_per_arcsec(self) -> float:
        return (self.distance_kpc or math.nan) * math.radians(1 / 3600)


def place_in_field(row: Row, field: Field, pixel_scale: float | None) -> Place | None:
    """Return the place of a candidate or a measured galaxy, or None if it has no angular size."""
    frame, stated = field.frame, read_numbers(row)
    arcsec = frame.arcsec_per_unit or pixel_scale
    if not arcsec:
        return None
    distance = 1000 * stated["distance"] if "distance" in stated else frame.distance_kpc
    if not distance and frame.kpc_per_unit:
        distance = frame.kpc_per_unit / math.radians(arcsec / 3600)
    radius = arcsec * stated.get("half_number_radius", typical_udg_radius(field))
    if distance and "half_number_radius_kpc" in stated:
        radius = stated["half_number_radius_kpc"] / distance / math.radians(1 / 3600)
    radius /= predict_gc_spread(stated.get("total_count", 1.0))
    band = field.photometry.band or bands.ASSUMED_BAND
    return Place(
        (stated["ra"], stated["dec"]) if "ra" in stated else None,
        None if frame.on_sky else (stated["x"], stated["y"]),
        radius,
        math.hypot(arcsec * stated.get("position_error", 0.0), _CENTRE_SD * radius),
        distance,
        _read_counts(stated),
        field.photometry.extinction * bands.WAVELENGTHS[band],
    )


def read_places(
    stated: SideFile, distance: Any, images: ImageSet
) -> tuple[Table, list[Place], list[str]]:
    """Return the positions of a table, their places, and notices. Its x and y are pixels."""
    rows, notices = read_galaxies(stated, ("name", "x", "y", "ra", "dec", "light_radius"), "known")
    if not rows:
        raise InputError("The table of places has no row with a position.")
    on_sky, tile = "ra" in rows[0], next(iter(images.bands.values()))[0]
    if on_sky and not images.has_wcs:
        raise InputError(
            f"{tile.science.path}: the image has no WCS, and the places have RA and Dec. Give "
            "their pixels, as x and y."
        )
    frame = Frame(on_sky, None, "arcsec" if on_sky else "pix")
    frame.set_scale(None, None if on_sky else tile.pixel_arcsec, distance)
    if frame.distance_range:
        raise InputError("The places of a table take one distance, and not a range.")
    assert frame.arcsec_per_unit
    table, places = Table(), []
    add_column(table, "id", np.arange(len(rows)) + 1, "Its number, from 1", kind=int)
    add_column(table, "name", [row.get("name", "") for row in rows], "As given", kind=str)
    for axis in ("ra", "dec") if on_sky else ("x", "y"):
        add_column(table, axis, [row[axis] for row in rows], "As given", "deg" if on_sky else "pix")
    for row in rows:
        radius = frame.arcsec_per_unit * frame.length("light_radius", row.get("light_radius", 0))
        places.append(place_alone(row, radius, frame.distance_kpc))
    return table, places, notices


def place_alone(
    stated: Mapping[str, Any], radius: float | None, distance_kpc: float | None
) -> Place:
    """Return a place from a table of positions. Its `radius`, if stated, is in arcsec."""
    if not radius and distance_kpc:
        radius = USUAL_RADIUS_KPC / distance_kpc / math.radians(1 / 3600)
    radius = radius or USUAL_RADIUS_ARCSEC
    sky, pixel = (
        (float(stated[first]), float(stated[second])) if first in stated else None
        for first, second in (("ra", "dec"), ("x", "y"))
    )
    return Place(sky, pixel, radius, _CENTRE_SD * radius, distance_kpc)


def predict_gc_spread(total_count: Any) -> Any:
    """Return the GCs' half-number radius over the light's, which grows from dwarfs to giants."""
    return np.interp(
        np.log1p(total_count), np.log([50, 5000]), [1, luminosity.GC_OVER_LIGHT_RADIUS]
    )


def read_numbers(row: Row) -> dict[str, float]:
    """Return the finite real numbers of a row, by column."""
    cells = {name: row[name] for name in row.colnames}
    return {k: float(v) for k, v in cells.items() if isinstance(v, np.floating) and np.isfinite(v)}


def _read_counts(stated: Mapping[str, Any]) -> tuple[float, ...] | None:
    if "total_count" not in stated:
        return None
    ends = ("_low", "", "_high")
    return tuple(stated.get(f"total_count{end}", stated["total_count"]) for end in ends)
