"""Pieces and holes of a window, from DS9 regions."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from shapely import affinity

from pcpjax._errors import InputError, naming
from pcpjax._field.frame import Frame
from pcpjax._field.readers.text import decode
from pcpjax._field.sky import Sky
from pcpjax._field.window import circle, polygon


def region_shapes(
    stated: Any, frame: Frame, notices: list[str], all_holes: bool = False
) -> tuple[list[shapely.Geometry], list[shapely.Geometry]]:
    """The included and the excluded shapes of a region file, or of `regions` objects."""
    is_path = isinstance(stated, str | PathLike)
    with naming(stated if is_path else "regions"):
        regions = _read(Path(stated), notices) if is_path else getattr(stated, "regions", [stated])
        included: list[shapely.Geometry] = []
        excluded: list[shapely.Geometry] = []
        for region in regions:
            if type(region).__name__.startswith(("Point", "Text", "Line")):
                continue
            keeps = bool(region.meta.get("include", True))
            (included if keeps else excluded).append(_placed(region, frame, all_holes or not keeps))
        if not included and not excluded:
            raise InputError("it has no region with an area: a polygon, box, circle or ellipse.")
    return included, excluded


def _read(path: Path, notices: list[str]) -> list:
    from regions import Regions

    try:
        text, _ = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"{error.strerror}.") from None
    text, physical = re.subn(r"(?im)^\s*physical\b", "image", text)
    if physical:
        notices.append(
            f"{path.name}: 'physical' coordinates were taken to be the catalogue's x and y."
        )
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
    anchor = (region.vertices if hasattr(region, "vertices") else region.center).icrs
    # Drawn north up first, as a mirrored or sheared image would bend its angles.
    plane = Sky.around(np.atleast_1d(anchor.ra.deg), np.atleast_1d(anchor.dec.deg))
    shape = _flat_shape(region.to_pixel(plane.wcs()), is_hole)
    return shapely.transform(shape, lambda xy: frame.from_sky("A region", *plane.to_sky(*xy.T)))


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
