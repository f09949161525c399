"""A field as the scan sees it: in kpc, with what the photometry says of each source."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._photometry import distance
from pcpjax._photometry.luminosity import LuminosityModel
from pcpjax._sky import priors
from pcpjax._sky.hosts import OFFSETS
from pcpjax._sky.source_model import Marks, SourceModel

_GOLDEN_ANGLE = np.pi * (3 - np.sqrt(5))
_LOST_GCS = 0.005  # the share of the GCs that lie among the sources set aside as contaminants
_OUTLINE_STEP = 1.0


class Sources:
    """Some of a region's sources, with a tree to find those near a place."""

    def __init__(self, points: np.ndarray, rows: np.ndarray) -> None:
        self.rows, self.tree = rows, KDTree(points[rows], balanced_tree=False, compact_nodes=False)

    def nearest(self, places: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the distances and rows of the nearest sources, as (place, number).

        Past the last source they are infinity and -1.
        """
        workers = -1 if len(places) > 5000 else 1
        distances, found = self.tree.query(places, number, workers=workers)
        return distances, np.append(self.rows, -1)[found]

    def within(self, place: np.ndarray, distance: float, norm: float = 2.0) -> np.ndarray:
        """Return the rows within a distance of a place, in order."""
        return self.rows[np.sort(np.array(self.tree.query_ball_point(place, distance, norm), int))]


class Region:
    """A field with its evidence.

    Attributes:
        kpc: The length of a kiloparsec in the field's units.
        disc: The radius of a candidate's disc.
        source_model, share: For a host's GCs, with those of them that reach the catalogue.
        as_member: The density of each source's magnitude in a host, over that among free GCs.
        as_any: Its density among all the sources, over that among free GCs.
        class_gains: (class, source): how many more are seen at its depth than at the mean one.
    """

    def __init__(self, field: Field, source_model: SourceModel, marks: Marks | None = None) -> None:
        """Score the sources, unless their `marks` are given."""
        self.field, self.source_model = field, distance.member_model(field, source_model)
        self.kpc = priors.kiloparsec(field)
        self.disc = typical_udg_radius(field) / self.kpc
        self.points = np.column_stack([field.x, field.y]) / self.kpc
        shapes = (field.window.shape, field.window.search_area)
        self.window, self.search_area = shapely.transform(shapes, lambda xy: xy / self.kpc)
        shapely.prepare([self.window, self.search_area])
        self.marks = marks or source_model.marks(field.columns, len(field), self.points)
        self.weights = self.marks.weights
        self.as_member, members = np.ones(len(field)), self.source_model
        if members is not source_model:
            assert isinstance(members, LuminosityModel)
            assert isinstance(source_model, LuminosityModel)
            measured = members.measurements(field.columns)
            slope, curvature = members.turnover_weights(measured)
            self.weights = self.weights._replace(slope=slope, curvature=curvature)
            own, free = (
                model.magnitude_density(measured) + 1e-200 for model in (members, source_model)
            )
            self.as_member = np.minimum(own / free, 1e9)
        moving = self.source_model.velocities
        self.velocities = moving.of(field.columns, len(field)) if moving else None
        self.share = self.source_model.share(np.zeros(1)).item()
        self.gc_chances = self.source_model.gc_chances(self.weights.odds)
        gcs, others = self.source_model.gcs, self.source_model.contaminants
        self.as_any = (gcs + others * self.weights.odds) / (gcs + others)
        self.class_gains: np.ndarray | float = 1.0
        if field.photometry.depth:
            self.class_gains = self.source_model.contaminant_gain(self._depth_at(self.points))

    def __len__(self) -> int:
        return len(self.points)

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.points, np.arange(len(self)))

    @cached_property
    def possible_gcs(self) -> Sources:
        """Return all but the plainest contaminants, which a host's odds hardly depend on."""
        return Sources(self.points, self.rows_holding(self.gc_chances, 1 - _LOST_GCS))

    @cached_property
    def share_tables(self) -> tuple[np.ndarray, ...]:
        """Return log(a host's share / the field's), `red_gain` and `log_rescaling` at `OFFSETS`."""
        model = self.source_model
        log_shares = np.log(model.share(OFFSETS)[:, 0] / self.share)
        return log_shares, model.red_gain(OFFSETS), model.log_rescaling(OFFSETS)

    @staticmethod
    def rows_holding(chances: np.ndarray, share: float) -> np.ndarray:
        """Return the likeliest rows, down to where they hold this share of the summed chances."""
        ordered = np.sort(chances)
        lost = np.searchsorted(np.cumsum(ordered), (1 - share) * ordered.sum(), "right")
        return np.flatnonzero(chances >= np.append(ordered, np.inf)[lost])

    def clearance(self, places: np.ndarray, most: float) -> np.ndarray:
        """Return a radius around each place within which the window is whole, up to `most`."""
        distances = self._outline.query(places, distance_upper_bound=most + _OUTLINE_STEP)[0]
        inside = shapely.intersects_xy(self.window, *places.T)
        return inside * np.clip(distances - _OUTLINE_STEP / 2, 0, most)

    def depth_gain(self, places: np.ndarray) -> np.ndarray | float:
        """Return the share of GCs that is seen at each place, over the field's mean."""
        if not self.field.photometry.depth:
            return 1.0
        depths, gains = self._gains
        return np.interp(self._depth_at(places), depths, gains)

    def _depth_at(self, places: np.ndarray) -> np.ndarray:
        x, y = np.moveaxis(places * self.kpc, -1, 0)
        return self.source_model.depth_at(self.field.photometry.depth, x, y)

    @cached_property
    def _gains(self) -> tuple[np.ndarray, np.ndarray]:
        depths = np.linspace(-8, 8, 321)
        return depths, self.source_model.share(np.zeros(1), depths)[0] / self.share

    @cached_property
    def _outline(self) -> KDTree:
        outline = shapely.segmentize(self.window.boundary, _OUTLINE_STEP)
        return KDTree(shapely.get_coordinates(outline))


def spiral_nodes(number: int, core: float, inner: float, outer: float) -> tuple[np.ndarray, ...]:
    """Return nodes for integrals over a ring around the origin, and the area of each.

    They are even in log(r² + core²) and a golden angle apart, so they crowd where a profile does.
    """
    low, high = np.log(np.square([inner, outer]) + core**2)
    step, counts = (high - low) / number, np.arange(number)
    squares = np.exp(low + step * (counts + 0.5))
    radii, angles = np.sqrt(squares - core**2), _GOLDEN_ANGLE * counts
    nodes = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    return nodes, 2 * np.pi * squares * np.sinh(step / 2)
