"""Pieces and holes of a window, from DS9 regions."""

import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from pcpjax._errors import InputError, naming
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import circle, polygon
from pcpjax._reading.windows.region_text import read_region_text, region_text
from pcpjax._reading.windows.stcs import is_stcs


def region_shapes(
    stated: Any, frame: Frame, all_holes: bool = False
) -> tuple[list[shapely.Geometry], list[shapely.Geometry], list[str]]:
    """Return the included and excluded shapes of a region file, STC-S or `regions` objects."""
    is_text = is_region_text(stated)
    is_path = isinstance(stated, str | PathLike) and not is_text
    with naming(stated if is_path else "regions"):
        if is_path or is_text:
            read = (
                read_region_text(Path(stated), frame)
                if is_path
                else region_text(str(stated), frame)
            )
            text, notices = read
            regions = _parsed(text)
        else:
            regions, notices = getattr(stated, "regions", [stated]), []
        included: list[shapely.Geometry] = []
        excluded: list[shapely.Geometry] = []
        for region in regions:
            if type(region).__name__.startswith(("Point", "Text", "Line")):
                continue
            keeps = bool(region.meta.get("include", True))
            (included if keeps else excluded).append(_placed(region, frame, all_holes or not keeps))
        if not included and not excluded:
            raise InputError("it has no region with an area: a polygon, box, circle or ellipse.")
    return included, excluded, notices


def is_region_text(stated: Any) -> bool:
    """Return whether this is a footprint pasted from an archive, and not a file's name."""
    words = str(stated).split() if isinstance(stated, str | PathLike) else []
    return len(words) > 3 and (is_stcs(str(stated)) or words[0].upper() in ("POLYGON", "CIRCLE"))


def _parsed(text: str) -> list:
    from regions import Regions

    # The library skips what it cannot read, with a warning. Here that would change the window.
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            return list(Regions.parse(text, format="ds9"))
        except Exception as error:
            reason = str(error).replace(", skipping", "").rstrip(". ")
            raise InputError(f"not readable as DS9 regions: {reason}.") from None


def _placed(region: Any, frame: Frame, is_hole: bool) -> shapely.Geometry:
    if not hasattr(region, "to_pixel"):
        if frame.on_sky:
            raise InputError(
                "its regions are in pixels, but the catalogue is on the sky. Save them in ICRS."
            )
        # The library counts pixels from 0; DS9 and catalogues count from 1.
        return affinity.translate(_flat_shape(region, is_hole), 1, 1)
    from astropy.coordinates import SkyCoord

    # Its angle counts in its anchor frame. So it is drawn as if that were ICRS, north up, where no
    # mirrored or sheared image bends it either, and only its outline is converted.
    key = "vertices" if hasattr(region, "vertices") else "center"
    anchor = getattr(region, key)
    lon, lat = anchor.spherical.lon.deg, anchor.spherical.lat.deg
    plane = Sky.around(np.atleast_1d(lon), np.atleast_1d(lat))
    upright = region.copy(**{key: SkyCoord(lon, lat, unit="deg")})
    shape = _flat_shape(upright.to_pixel(plane.wcs()), is_hole)

    def in_the_field(xy: np.ndarray) -> np.ndarray:
        axes = anchor.frame.replicate_without_data(representation_type="spherical")
        places = SkyCoord(*plane.to_sky(*xy.T), unit="deg", frame=axes).icrs
        return frame.from_sky("A region", places.ra.deg, places.dec.deg)

    return shapely.transform(shape, in_the_field)


def _flat_shape(region: Any, is_hole: bool) -> shapely.Geometry:
    kind = type(region).__name__
    if hasattr(region, "vertices"):
        return polygon(np.column_stack(region.vertices.xy), "A polygon")
    if not kind.startswith(("Circle", "Ellipse", "Rectangle")):
        raise InputError(f"a {kind} cannot be part of a window.")

    def outline(prefix: str) -> shapely.Geometry:
        if kind.startswith("Circle"):
            x, y = region.center.xy
            return circle(x, y, getattr(region, f"{prefix}radius"), is_hole)
        unit = (
            circle(0, 0, 0.5, is_hole)
            if kind.startswith("Ellipse")
            else shapely.box(-0.5, -0.5, 0.5, 0.5)
        )
        sized = affinity.scale(
            unit, *(getattr(region, prefix + n) for n in ("width", "height")), origin=(0, 0)
        )
        turned = affinity.rotate(sized, region.angle.to_value("deg"), origin=(0, 0))
        return affinity.translate(turned, *region.center.xy)

    return outline("outer_").difference(outline("inner_")) if "Annulus" in kind else outline("")
