"""Overlapping images as one field, with each source once and the depth that they have together."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import shapely
from scipy import ndimage, special

from pcpjax._field.completeness import Completeness
from pcpjax._field.confirmed import CONFIRMED
from pcpjax._field.depth import DepthMap
from pcpjax._field.field import Field, replace
from pcpjax._field.objects import Kind
from pcpjax._geometry.grid import Grid
from pcpjax._geometry.sky import Sky
from pcpjax._geometry.window import Window
from pcpjax._reading.columns.keys import FEATURE, FLUX, error_of
from pcpjax._survey.carrying import carried
from pcpjax._survey.matching import Match

SAME_GALAXY_ARCSEC = 2.0
_CELLS_ACROSS_AN_IMAGE, _MOST_CELLS = 40, 256
_EVEN_DEPTH = 0.05  # magnitudes


@dataclasses.dataclass
class _Image:
    """`is_copy` if it repeats the measurements of another, and so adds no depth to it."""

    field: Field
    shift: np.ndarray
    is_copy: bool = False


class Union:
    """Images in the x and y of the first.

    Attributes:
        points, sky_places: Each source by its x and y, and by its RA and Dec. They differ where
            the pixels are distorted. The windows go with the former, and matching with the latter.
    """

    def __init__(self, first: Field) -> None:
        assert first.frame.sky is not None
        self.first, self.sky = first, first.frame.sky
        self.images, self.repeats = [_Image(first, np.zeros(2))], 0
        self.windows, self.shape = {first.name: first.window.shape}, first.window.shape
        self.points, self.sky_places = np.c_[first.x, first.y], self.sky_places_of(first)
        self.columns, self.ids = dict(first.columns), _ids(first)

    def placed(self, field: Field, points: np.ndarray) -> np.ndarray:
        return _between(field.frame.sky, self.sky, points)

    def window_of(self, field: Field, shift: Any = 0.0) -> shapely.Geometry:
        return shapely.transform(field.window.shape, lambda xy: self.placed(field, xy) + shift)

    def sky_places_of(self, field: Field) -> np.ndarray:
        mapped = self.placed(field, np.c_[field.x, field.y])
        if "ra" not in field.columns:
            return mapped
        stated = np.column_stack(self.sky.to_flat(field.columns["ra"], field.columns["dec"]))
        return np.where(np.isfinite(stated), stated, mapped)

    def add(self, field: Field, match: Match) -> None:
        new = np.setdiff1d(np.arange(len(field)), match.second)
        if CONFIRMED in self.columns | field.columns:  # in either image
            field = replace(field, columns={CONFIRMED: np.zeros(len(field))} | field.columns)
            known = self.columns.get(CONFIRMED, np.zeros(len(self.points))).copy()
            np.maximum.at(known, match.first, field.columns[CONFIRMED][match.second])
            self.columns[CONFIRMED] = known
        names = [name for name in self.columns if name in field.columns]
        ours = {name: self.columns[name][match.first] for name in names}
        theirs = {name: field.columns[name][match.second] for name in names}
        is_copy = (
            "magnitude" in names
            and np.isclose(
                ours["magnitude"], theirs["magnitude"], rtol=0, atol=1e-4, equal_nan=True
            ).mean()
            > 0.9
        )
        self.columns = {n: np.r_[self.columns[n], field.columns[n][new]] for n in names}
        for name, values in ({} if is_copy else _averaged(ours, theirs)).items():
            self.columns[name][match.first] = values
        points = self.placed(field, np.c_[field.x, field.y])
        self.points = np.r_[self.points, points[new] + match.shift]
        self.sky_places = np.r_[self.sky_places, self.sky_places_of(field)[new] + match.shift]
        self.ids, self.repeats = np.r_[self.ids, _ids(field)[new]], self.repeats + len(match.first)
        self.windows[field.name] = self.window_of(field, match.shift)
        self.shape = self.shape.union(self.windows[field.name])
        self.images.append(_Image(field, match.shift, bool(is_copy)))

    def field(self, completeness: Callable[[Field], Completeness | None]) -> Field:
        fields, names = [image.field for image in self.images], list(self.windows)
        # Edges that nearly coincide leave slivers, and each vertex costs time.
        sliver = 0.05 / self.sky.arcsec_per_unit
        shape = self.shape.buffer(sliver, join_style="mitre").buffer(-sliver, join_style="mitre")
        window = Window(shape.simplify(sliver), margin=self.first.window.margin)
        if "ra" in self.columns:
            self.columns["ra"], self.columns["dec"] = self.sky.to_sky(*self.sky_places.T)
        shift = max(np.hypot(*image.shift) for image in self.images) * self.sky.arcsec_per_unit
        said = (
            f"{', '.join(names)} overlap, and are fitted as one, in the x and y of the first. "
            f"{self.repeats} repeated sources are merged, after shifts of up to {shift:.2f} arcsec."
        )
        limits = [field.magnitude_limit for field in fields if field.magnitude_limit is not None]
        return replace(
            self.first,
            name=" + ".join(names) if len(names) < 4 else f"{names[0]} + {len(names) - 1} more",
            x=self.points[:, 0],
            y=self.points[:, 1],
            rows=np.arange(len(self.points)),
            columns=self.columns,
            window=window,
            magnitude_limit=max(limits) if len(limits) == len(fields) else None,
            galaxies=self._objects(lambda field: field.galaxies),
            known=self._objects(lambda field: field.known),
            dropped={},
            notices=[said, *dict.fromkeys(n for field in fields for n in field.notices)],
            photometry=dataclasses.replace(self.first.photometry, **self._depth(completeness)),
            _guessed_window=next((f._guessed_window for f in fields if f._guessed_window), ""),
            ids=self.ids,
            _origin=[],
        )

    def _objects(self, of: Callable[[Field], tuple[Kind, ...]]) -> tuple[Kind, ...]:
        kept: list[Kind] = []
        near = SAME_GALAXY_ARCSEC / self.sky.arcsec_per_unit
        for image in self.images:
            moved = [carried(one, partial(self.placed, image.field)) for one in of(image.field)]
            kept += [m for m in moved if all(np.hypot(m.x - k.x, m.y - k.y) > near for k in kept)]
        return tuple(kept)

    def _depth(self, completeness: Callable[[Field], Completeness | None]) -> dict[str, Any]:
        """Return the curve and the map.

        Independent images miss a source only if each of them does.
        """
        curves = [curve for image in self.images if (curve := completeness(image.field))]
        if len(curves) < len(self.images):
            return {"completeness": None, "depth": None}
        across = _CELLS_ACROSS_AN_IMAGE * np.sqrt(self.shape.area / self.first.window.area)
        grid = Grid.over(self.shape, int(min(across, _MOST_CELLS)))
        cells = grid.centres()
        slope, peak = np.mean([(curve.slope, curve.peak) for curve in curves], axis=0)
        halves = np.full((len(curves), len(cells)), -np.inf)
        for half, image, curve in zip(halves, self.images, curves, strict=True):
            inside = shapely.intersects_xy(self.windows[image.field.name], *cells.T)
            half[inside] = curve.half
            if depth := image.field.photometry.depth:
                half[inside] = depth.at(*_between(self.sky, image.field.frame.sky, cells[inside]).T)
        is_copy = np.array([image.is_copy for image in self.images])
        values = np.max([_joint_half(halves[~is_copy], slope), *halves[is_copy]], axis=0)
        values = values.reshape(grid.inside.shape)
        covered = np.isfinite(values)
        curve = Completeness(float(values[covered].mean().round(3)), float(slope), float(peak))
        if all(one.shape == curves[0].shape for one in curves):
            curve = dataclasses.replace(curve, shape=curves[0].shape)
        if np.ptp(values[covered]) < _EVEN_DEPTH:
            return {"completeness": self.first.photometry.completeness and curve, "depth": None}
        nearest = ndimage.distance_transform_edt(~covered, None, False, True)
        return {
            "completeness": curve,
            "depth": DepthMap(grid.x, grid.y, values[tuple(nearest)].round(3)),
        }


def _joint_half(halves: np.ndarray, slope: float) -> np.ndarray:
    """Return the magnitude at which all the images miss half of the sources.

    `halves` is (image, place).
    """
    deepest = halves.max(axis=0)
    shallower = halves - np.where(np.isfinite(deepest), deepest, 0.0)
    gain = np.zeros(len(deepest))
    for step in 8 / slope / 2.0 ** np.arange(1, 16):  # bisection
        missed = special.expit(slope * (gain + step - shallower)).prod(axis=0)
        gain += step * (missed < 0.5)
    return deepest + gain


def _averaged(ours: dict[str, np.ndarray], theirs: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Average two measurements of each source, weighted by their errors where both have any."""
    result = {}
    plain = ("magnitude", "color", "gc_probability", "velocity")
    for name in (name for name in ours if name in plain or name.startswith((FLUX, FEATURE))):
        values, error = np.stack([ours[name], theirs[name]]), error_of(name)
        errors = np.stack([side.get(error, np.nan * side[name]) for side in (ours, theirs)])
        weights = np.isfinite(values) / np.where((errors > 0).all(axis=0), errors, 1.0) ** 2
        with np.errstate(invalid="ignore"):  # neither may have a value
            weights /= weights.sum(axis=0)
        result[name] = np.sum(weights * np.nan_to_num(values), axis=0)
        if error in ours:
            result[error] = np.hypot(*np.where(weights == 0, 0.0, weights * errors))
    return result


def _between(source: Sky | None, target: Sky | None, points: np.ndarray) -> np.ndarray:
    assert source is not None and target is not None
    return (
        points if source is target else np.column_stack(target.to_flat(*source.to_sky(*points.T)))
    )


def _ids(field: Field) -> np.ndarray:
    """Return each source's image, and its own id or row there."""
    labels = field.rows if field.ids is None else field.ids[field.rows]
    return np.array([f"{field.name}:{one}" for one in labels], dtype=str)
