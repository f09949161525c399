"""Small raw catalogues. Those of fewer than 192 sources share one compiled kernel."""

import numpy as np
from astropy.table import Table

import pcpjax as pcp
from pcpjax._models.sky import mock
from pcpjax._sky.hosts import Host
from tests.support.fields import on_sky

WINDOW = [[0, 0], [50, 0], [50, 50], [0, 50]]
DWARF, GIANT = (12.0, 36.0), (36.0, 16.0)
QUICK = {"ess": 100, "chains": 4, "max_draws": 1024, "progress": False}


def host(place, total, radius=1.4):
    return (*place, total, radius, 1.0, 0.05, 0.05, 0.0, -0.5)


def catalog(hosts=(host(DWARF, 26),), free=25, contaminants=100, seed=0, distance="75 Mpc"):  # noqa: B008
    """As a pipeline would write it, with the true `host` beside it."""
    bands = {"band": "F814W", "color_bands": ["F475W", "F814W"]}
    empty = pcp.Field([], [], window=WINDOW, unit="kpc", distance=distance, photometry=bands)
    hosts = Host(*np.reshape(hosts, (-1, 9)).T)
    made = mock.planted(np.random.default_rng(seed), empty, hosts, free, contaminants).field
    own, (ra, dec) = made.columns, on_sky(made.x, made.y)
    return Table(
        {
            "id": [f"S{number}" for number in range(len(made))],
            "x": made.x,
            "y": made.y,
            "ra": ra,
            "dec": dec,
            "F814W": own["magnitude"],
            "F814W_err": own["magnitude_error"],
            "F475W": own["magnitude"] + own["color"],
            "F475W_err": np.sqrt(own["color_error"] ** 2 - own["magnitude_error"] ** 2),
            "host": own["host"].astype(int),
        }
    )


def field(table=None, **changes):
    usual = {"name": "Raw", "window": WINDOW, "unit": "kpc", "distance": "75 Mpc", "model": "sky"}
    return pcp.Field.from_table(catalog() if table is None else table, **usual | changes)


def nearest(candidates, place):
    """The candidate nearest to a place, which must be within 1.5 kpc."""
    distances = np.hypot(candidates["x"] - place[0], candidates["y"] - place[1])
    assert distances.min() < 1.5
    return candidates[np.argmin(distances)]
