"""A window, from any of the ways in which a user may state one."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from pcpjax._errors import InputError, naming, suggestion
from pcpjax._geometry.curves import bent
from pcpjax._geometry.estimate import FEWEST_TO_PIN, estimate_outline
from pcpjax._geometry.frame import Frame
from pcpjax._geometry.patches import refuse_patches
from pcpjax._geometry.sized import place_rectangle, sides_of
from pcpjax._geometry.window import Window, areas_of, circle, polygon
from pcpjax._notice import Notice, as_notices
from pcpjax._reading.angles import degrees
from pcpjax._reading.readers.other_formats import refuse_other_formats
from pcpjax._reading.readers.source import first_bytes, is_fits
from pcpjax._reading.windows.ds9 import is_region_text, region_shapes
from pcpjax._reading.windows.footprint import footprint_shape, is_footprint
from pcpjax._reading.windows.mask import mask_shape
from pcpjax._reading.windows.region_text import is_fits_of_regions

SHAPES = ("polygon", "box", "circle")
OUTLINES = (*SHAPES, "pieces", "regions", "mask")
_KEYS = (*OUTLINES, "size", "mask_keeps", "holes", "margin", "frame")
_FORMATS = "Give DS9 regions, STC-S, a MOC, a HEALPix or healsparse map, or a FITS mask."


class ResolvedWindow(NamedTuple):
    """A window in the field's own coordinates.

    Attributes:
        guessed: "" if it is known, "estimated" if it comes from the sources, and "unsure" if they
            are too few to pin it down.
        masked: Whether each GC lies on a masked pixel.
    """

    window: Window
    guessed: str
    masked: np.ndarray
    notices: list[Notice]


def resolve_window(stated: Any, frame: Frame, points: np.ndarray) -> ResolvedWindow:
    """Return the window that a user means.

    Args:
        stated: A Window, corners, a SkyCoord of corners, regions, the path of a region file or a
            mask, a mapping like the [window] of a field file, or None to estimate one.
        points: The GCs that have a position.
    """
    observed = np.ones(len(points), dtype=bool)
    if isinstance(stated, Window):
        return ResolvedWindow(stated, "", ~observed, [])
    section = as_section(stated)
    with naming("window"):
        for key in section:
            if key not in _KEYS:
                raise InputError(f"unknown key '{key}'. {suggestion(key, _KEYS)}")
        for file in (section.get("regions"), section.get("mask"), *_listed(section, "holes")):
            if isinstance(file, str | PathLike) and not is_footprint(Path(file)):
                with naming(file):
                    refuse_other_formats(first_bytes(Path(file), 60_000), _FORMATS)
        on_sky = _is_on_sky(section, frame.on_sky)
        pieces = [_shape({key: section[key]}, frame, on_sky) for key in SHAPES if key in section]
        pieces += [_shape(piece, frame, on_sky) for piece in _listed(section, "pieces")]
        holes: list[shapely.Geometry] = []
        notices: list[str] = []
        for hole in _listed(section, "holes"):
            if isinstance(hole, str | PathLike) or hasattr(hole, "meta"):
                included, excluded, said = region_shapes(hole, frame, all_holes=True)
                holes, notices = holes + included + excluded, notices + said
            else:
                holes.append(_shape(hole, frame, on_sky, is_hole=True))
        if "regions" in section:
            included, excluded, said = region_shapes(section["regions"], frame)
            pieces, holes = pieces + included, holes + excluded
            notices += said + _marker_notices(included, points)
        outline = shapely.union_all(pieces) if pieces else None
        if "mask" in section:
            shape_of = (
                footprint_shape if is_footprint(path := Path(section["mask"])) else mask_shape
            )
            seen, observed, said = shape_of(path, section.get("mask_keeps"), frame, points)
            notices += said
            outline = seen if outline is None else areas_of(outline.intersection(seen))
        guessed = ""
        if "size" in section:
            if outline is not None:
                raise InputError("'size' stands in for an unknown outline. Give one of the two.")
            outline, unsure = place_rectangle(points, sides_of(section["size"], frame), frame)
            guessed, notices = "unsure" if unsure else "", notices + unsure
        if outline is None:
            refuse_patches(points, frame.arcsec_per_unit, frame.kpc_per_unit)
            outline, said = estimate_outline(points, frame.kpc_per_unit)
            notices += said
            guessed = "estimated" if len(points) >= FEWEST_TO_PIN else "unsure"
        margin = frame.length("margin", section.get("margin", 0.0))
        coded = as_notices("window", dict.fromkeys(notices))
        return ResolvedWindow(Window(outline, holes, margin), guessed, ~observed, coded)


def _marker_notices(regions: list[shapely.Geometry], points: np.ndarray) -> list[str]:
    """Warn of regions that are centred on the sources, and so mark them, and outline no field."""
    if len(regions) < 5 or not len(points):
        return []
    apart = KDTree(points).query(shapely.get_coordinates(shapely.centroid(regions)), 2)[0]
    reach = np.sqrt(shapely.area(regions))
    if np.mean((apart[:, 0] < 0.2 * reach) & (apart[:, 1] > reach / 2)) < 0.5:
        return []
    said = (
        f"Most of the window's {len(regions)} regions hold one source each, at their centres, so "
        "they seem to mark sources. Give the outline of the image, or no window."
    )
    return [Notice(said, "window", "warning")]


def may_be_flat(stated: Any) -> bool:
    """Return whether a window's numbers are x and y, if the catalogue has those."""
    if isinstance(stated, str | PathLike | None) or hasattr(stated, "icrs"):
        return False
    section = as_section(stated)
    return section.get("frame") != "sky" and any(key in section for key in (*SHAPES, "pieces"))


def as_section(stated: Any) -> dict[str, Any]:
    if stated is None or isinstance(stated, Mapping):
        return dict(stated or {})
    if isinstance(stated, str | PathLike):
        path = Path(stated)
        is_regions = is_region_text(stated) or is_fits_of_regions(path)
        is_mask = not is_regions and (is_fits(path) or is_footprint(path))
        return {"mask" if is_mask else "regions": stated}
    if hasattr(stated, "meta") or hasattr(stated, "regions"):
        return {"regions": stated}
    return {"polygon": stated}


def _listed(section: Mapping[str, Any], key: str) -> list:
    items = section.get(key, [])
    return list(items) if isinstance(items, list | tuple | np.ndarray) else [items]


def _is_on_sky(section: Mapping[str, Any], default: bool) -> bool:
    name = section.get("frame", "sky" if default else "flat")
    if name not in ("sky", "flat"):
        raise InputError(f'\'frame\' is "sky" for RA and Dec or "flat" for x and y, not {name!r}.')
    return name == "sky"


def _shape(stated: Any, frame: Frame, on_sky: bool, is_hole: bool = False) -> shapely.Geometry:
    label = "A hole" if is_hole else "The outline"
    section = dict(stated) if isinstance(stated, Mapping) else {"polygon": stated}
    on_sky = _is_on_sky(section, on_sky)
    section.pop("frame", None)
    if len(section) != 1 or not set(section) <= set(SHAPES):
        raise InputError(f"{label} is one of {', '.join(SHAPES)}, not {', '.join(section)}.")
    ((kind, numbers),) = section.items()
    if isinstance(numbers, shapely.Geometry):
        return polygon(numbers, label)
    if hasattr(numbers, "icrs"):
        return polygon(frame.from_sky(label, numbers.icrs.ra.deg, numbers.icrs.dec.deg), label)

    def flat(corners: Any) -> np.ndarray:
        if not on_sky:
            return _pairs(corners, float, label)
        ra, dec = _pairs(corners, object, label).T
        return frame.from_sky(label, degrees("ra", ra), degrees("dec", dec))

    if kind == "circle":
        if not isinstance(numbers, list | tuple) or len(numbers) != 3:
            raise InputError("a circle is [x, y, radius], or [ra, dec, radius] on the sky.")
        radius = frame.length("radius", numbers[2])
        x, y = flat([numbers[:2]])[0]
        return circle(x, y, radius, is_hole)
    if kind == "box":
        if len(corners := _pairs(numbers, object, label)) != 2:
            raise InputError("a box is two opposite corners: [[x0, y0], [x1, y1]].")
        (x0, y0), (x1, y1) = corners
        numbers = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
        if on_sky:
            polygon(flat(numbers), label)  # for its checks
            return _box_on_sky(degrees("ra", [x0, x1]), degrees("dec", [y0, y1]), frame, label)
    return polygon(flat(numbers), label)


def _box_on_sky(ra: np.ndarray, dec: np.ndarray, frame: Frame, label: str) -> shapely.Geometry:
    """Return a box that is bounded by lines of RA and Dec.

    It takes the short way round, across RA = 0 if need be.
    """
    start, end = ra[0], ra[0] + (ra[1] - ra[0] + 180) % 360 - 180
    box = shapely.Polygon([(start, dec[0]), (end, dec[0]), (end, dec[1]), (start, dec[1])])
    return bent(box, lambda places: frame.from_sky(label, *places.T), frame)


def _pairs(corners: Any, kind: type, label: str) -> np.ndarray:
    try:
        pairs: np.ndarray = np.array(corners, dtype=kind)
    except (TypeError, ValueError):
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"{label} needs corners that are pairs of numbers: [[x, y], ...].")
    return pairs
