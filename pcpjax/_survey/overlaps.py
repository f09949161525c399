"""Which of a survey's fields are images of the same sky, and can be fitted as one."""

from collections.abc import Sequence

import numpy as np
import shapely
from scipy.spatial import KDTree

from pcpjax._field.field import Field, replace
from pcpjax._field.photometry import Photometry
from pcpjax._fit.tiling import Tiling
from pcpjax._geometry.frame import degrees_from
from pcpjax._geometry.sky import unit_vectors
from pcpjax._survey.matching import WIDEST_SHIFT, matched
from pcpjax._survey.union import Union

Images = dict[str, dict[str, shapely.Geometry]]  # for each union, its images' windows by name

_WIDEST_DEGREES = 3.0  # from the first image, on whose tangent plane the union lies
_SURELY_SHARED = 10  # sources of each image in the overlap
_WIDEST_ZERO_POINT = 0.25
_OF_A_WHOLE_FIELD = ("expected_udgs", "udg_radius", "udg_half_number_radius")


def join_fields(fields: Sequence[Field], tiling: Tiling) -> tuple[list[Field], Images]:
    """Return the fields, with each group of overlapping ones in the place of its first."""
    if not tiling.joins_images:
        return list(fields), {}
    neighbours, result, images = _neighbours(fields), dict(enumerate(fields)), {}
    waiting = sorted(neighbours, key=lambda place: fields[place].name)  # whatever the input's order
    while waiting:
        union, places = Union(fields[waiting[0]]), [waiting.pop(0)]
        obstacles = {}
        for place in places:  # which grows
            for other in [other for other in waiting if other in neighbours[place]]:
                obstacles[other] = _add(union, fields[other], tiling)
                if obstacles[other] is None:
                    waiting.remove(other)
                    places.append(other)
        field = union.field(tiling.completeness) if len(places) > 1 else result[places[0]]
        apart = [
            f"{fields[other].name} overlaps this field, but is fitted apart, as {why}. A candidate "
            "in both has the figures of the stronger."
            for other, why in obstacles.items()
            if why
        ]
        if len(places) > 1:
            images[field.name] = union.windows
        for place in places:
            del result[place]
        result[min(places)] = replace(field, notices=field.notices + apart) if apart else field
    return [result[place] for place in sorted(result)], images


def _neighbours(fields: Sequence[Field]) -> dict[int, set[int]]:
    """Return, for each field that may overlap another, itself and those that it may overlap."""
    places, centres, radii = [], [], []
    for place, field in enumerate(fields):
        if sky := field.frame.sky:
            low, high = np.reshape(field.window.shape.bounds, (2, 2))
            places.append(place)
            centres.append(unit_vectors(*sky.to_sky(*(low + high) / 2)))
            radii.append(np.deg2rad(np.hypot(*(high - low)) * sky.arcsec_per_unit / 7200))
    if not places:
        return {}
    near = KDTree(centres).query_ball_point(centres, np.add(radii, max(radii)))
    return {
        place: {places[k] for k in neighbours}
        for place, neighbours in zip(places, near, strict=True)
        if len(neighbours) > 1
    }


def _add(union: Union, field: Field, tiling: Tiling) -> str | None:
    """Add the field, or else return why not. The reason is blank if there is nothing to share."""
    assert field.frame.sky is not None
    middle = field.frame.sky.to_sky(*shapely.get_coordinates(field.window.shape.centroid).T)
    if degrees_from(union.sky, *middle).max() > _WIDEST_DEGREES:
        return ""
    shared = union.shape.intersection(union.window_of(field))
    if shared.area == 0:
        return ""
    ours, theirs = union.sky_places, union.sky_places_of(field)
    scale = union.sky.arcsec_per_unit
    match = matched(ours * scale, theirs * scale)
    if match is None:
        fewest = min(shapely.contains_xy(shared, *points.T).sum() for points in (ours, theirs))
        why = f"their sources do not match under any shift of up to {WIDEST_SHIFT:g} arcsec"
        return why if fewest >= _SURELY_SHARED else ""
    if why := _unlike(union.first, field, tiling):
        return why
    if "magnitude" in field.columns:
        gaps = field.columns["magnitude"][match.second] - union.columns["magnitude"][match.first]
        gaps = gaps[np.isfinite(gaps)]
        if len(gaps) and abs(np.median(gaps)) > _WIDEST_ZERO_POINT:
            return f"their magnitudes differ by {abs(np.median(gaps)):.2f} for the same sources"
    union.add(field, match._replace(shift=match.shift / scale))
    return None


def _unlike(first: Field, second: Field, tiling: Tiling) -> str:
    def bands(field: Field) -> Photometry:
        photometry = field.photometry
        return Photometry(
            photometry.band, photometry.color_bands, photometry.system, turnover=photometry.turnover
        )

    kinds = [{"magnitude", "color", "gc_probability"} & set(f.columns) for f in (first, second)]
    if kinds[0] != kinds[1] or bands(first) != bands(second):
        return "their bands or their columns differ"
    if first.photometry.band_shifts != second.photometry.band_shifts:
        return "their 'band_shifts' differ"
    near, far = sorted(field.frame.distance_kpc or 0.0 for field in (first, second))
    if far > 1.02 * near:
        return "their distances differ"
    if first.priors != second.priors or {*tiling.whole_field_priors, *_OF_A_WHOLE_FIELD} & {
        *first.priors
    }:
        return "they have priors of their own"
    return ""
