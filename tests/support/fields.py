"""Small made-up fields. They share one padded shape, and so one compiled kernel."""

import numpy as np
from astropy.table import Table

import pcpjax as pcp

BOX = [[0, 0], [76, 0], [76, 76], [0, 76]]
UDG = (20.0, 50.0)
PRIORS = {"background_count": 50, "udg_radius": 2.28, "max_expected_udgs": 5}


def catalog(seed=0, members=8):
    """50 background GCs and then a UDG's, in kpc and on the sky as if at 75 Mpc."""
    rng = np.random.default_rng(seed)
    x, y = np.vstack([rng.uniform(0, 76, (50, 2)), rng.normal(UDG, 1.0, (members, 2))]).round(3).T
    ra, dec = on_sky(x, y)
    return Table(
        {
            "x": x,
            "y": y,
            "ra": ra.round(8),
            "dec": dec.round(8),
            "mag": rng.uniform(23, 25.5, len(x)).round(3),
            "color": rng.normal(1.5, 0.2, len(x)).round(3),
            "color_error": rng.uniform(0.04, 0.1, len(x)).round(3),
        }
    )


def on_sky(x, y):
    dec = 41.3 + np.rad2deg(np.divide(y, 75e3))
    return 50.0 - np.rad2deg(np.divide(x, 75e3)) / np.cos(np.deg2rad(dec)), dec


def clumped(seed=0, members=8, **changes):
    known = [pcp.KnownUDG(x=UDG[0], y=UDG[1], name="Target", radius=1.5)]
    usual = {"name": "Clump", "window": BOX, "unit": "kpc", "priors": PRIORS, "known": known}
    return pcp.Field.from_table(
        catalog(seed, members), **usual | {"magnitude_limit": 25.5} | changes
    )


def write_field(folder, extra="", seed=0, members=8, name="clump"):
    """The clumped field as files. Returns the field file."""
    catalog(seed, members).write(folder / f"{name}.csv", overwrite=True)
    path = folder / f"{name}.toml"
    priors = "\n".join(f"{key} = {value}" for key, value in PRIORS.items())
    path.write_text(
        f'catalog = "{name}.csv"\nunit = "kpc"\n[window]\npolygon = {BOX}\n[priors]\n{priors}\n'
        f'[[known]]\nname = "Target"\nx = {UDG[0]}\ny = {UDG[1]}\nradius = 1.5\n{extra}'
    )
    return path
