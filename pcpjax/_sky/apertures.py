"""A plain count in each candidate's disc, by which a user can check the model's word."""

import numpy as np
import shapely
from astropy.table import Table
from scipy.spatial import KDTree

from pcpjax._field.field import Field, typical_udg_radius
from pcpjax._fit.tables import add_column

_RING = (2.0, 5.0)  # in radii of the disc


def add_apertures(table: Table, field: Field, is_likely: np.ndarray) -> None:
    """Add the likely GCs in each row's disc, and those of a ring around it scaled by the areas."""
    places = np.column_stack([table["x"], table["y"]])
    tree = KDTree(np.column_stack([field.x, field.y])[is_likely], balanced_tree=False)
    centres, outline = shapely.points(places), field.window.shape.boundary
    counts, areas = np.zeros((2, 3, len(table)))
    for place, radius in enumerate(typical_udg_radius(field) * np.array([1.0, *_RING])):
        counts[place] = tree.query_ball_point(places, radius, return_length=True)
        areas[place] = np.pi * radius**2 * field.window.contains(*places.T)
        cut = shapely.dwithin(outline, centres, radius)
        discs = shapely.buffer(centres[cut], radius, quad_segs=16)
        areas[place, cut] = shapely.area(shapely.intersection(discs, field.window.shape))
    density = (counts[2] - counts[1]) / np.where(areas[2] > areas[1], areas[2] - areas[1], np.nan)
    meaning = "Sources in its disc that are likelier GCs than not, by their photometry alone"
    add_column(table, "aperture_count", counts[0], meaning, kind=int)
    meaning = "What the ring from two to five of its radii would put there"
    add_column(table, "aperture_expected", density * areas[0], meaning)
