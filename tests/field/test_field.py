import numpy as np
import pytest
from astropy import units as u
from astropy.coordinates import SkyCoord
from astropy.table import MaskedColumn, QTable, Table
from hypothesis import given
from hypothesis import strategies as st

import pcpjax as pcp
from tests.support import fields


def test_rows_are_left_out_counted_and_reported_and_marks_alone_are_dropped():
    table = Table(
        {
            "x": [1, np.nan, 99, 4, 5, 6, 7, 8.0],
            "y": [1, 2, 3, 4, 5, 6, 7, 8.0],
            "g": [25, 25, 25, 27, 99, 25, 25, 25.0],
            "i": MaskedColumn([24, 24, 24, 26, 99, -99, 24, np.nan], mask=np.arange(8) == 6),
        }
    )
    field = pcp.Field.from_table(
        table, magnitude="i", color=["g", "i"], window=fields.BOX, magnitude_limit=25.5
    )
    assert field.rows.tolist() == [0, 4, 5, 6, 7]
    assert field.dropped == {
        "no position": [1],
        "outside the window": [2],
        "fainter than the magnitude limit": [3],
    }
    assert sum("Left out 1 of 8" in notice for notice in field.notices) == 3
    for name, first in (("magnitude", 24), ("color", 1)):
        assert np.array_equal(field.columns[name], [first] + [np.nan] * 4, equal_nan=True)


def test_tables_frames_arrays_and_skycoords_agree():
    table = fields.catalog()["ra", "dec"]
    places = SkyCoord(table["ra"], table["dec"], unit="deg")
    expected = pcp.Field(ra=np.array(table["ra"]), dec=np.array(table["dec"]))
    for field in (
        pcp.Field(places.galactic),
        pcp.Field.from_table(table.to_pandas().astype("Float64")),
        pcp.Field.from_table(Table({"place": places})),
        pcp.Field.from_table(
            QTable({"ALPHA_J2000": places.ra.to("rad"), "DELTA_J2000": places.dec.to("arcmin")})
        ),
        pcp.Field(ra=places.ra.to_string("hourangle", sep=":", precision=7), dec=places.dec),
    ):
        assert np.allclose([field.x, field.y], [expected.x, expected.y], atol=0.01)


def test_units_of_positions_and_lengths():
    field = pcp.Field([1, 2] * u.kpc, [1000, 3000] * u.pc, priors={"udg_radius": 1500 * u.pc})
    assert (field.y.tolist(), field.kpc_per_unit, field.priors["udg_radius"]) == ([1, 3], 1, 1.5)
    field = pcp.Field.from_table(
        fields.catalog()["ra", "dec"], distance="75 Mpc", priors={"udg_radius": "2 kpc"}
    )
    assert field.kpc_per_unit == pytest.approx(0.36361, rel=1e-4)
    assert field.priors["udg_radius"] == pytest.approx(5.5, rel=1e-3)


@given(
    st.sampled_from([0.0, 359.999, 180.0, 33.0]), st.sampled_from([0.0, 41.0, -75.0, 89.99, -90.0])
)
def test_the_projection_keeps_separations_across_ra_zero_and_at_a_pole(ra, dec):
    rng = np.random.default_rng(0)
    places = SkyCoord(ra, dec, unit="deg").directional_offset_by(
        rng.uniform(0, 360, 30) * u.deg, rng.uniform(0, 120, 30) * u.arcsec
    )
    field = pcp.Field(places)
    assert np.allclose(
        np.hypot(field.x - field.x[0], field.y - field.y[0]),
        places.separation(places[0]).arcsec,
        atol=1e-3,
    )
    assert (
        SkyCoord(*field.frame.sky.to_sky(field.x, field.y), unit="deg")
        .separation(places)
        .arcsec.max()
        < 1e-4
    )


@pytest.mark.parametrize(("mirror", "angle"), [(1, 120), (-1, 60)])
def test_a_galaxy_on_the_sky_from_its_light(mirror, angle):
    table = fields.catalog()
    table["x"] *= mirror
    ra, dec = fields.on_sky(30, 40)
    stated = {"ra": [ra], "dec": [dec], "pa": [30.0], "M_V": [-20.0], "light_radius": [2.0] * u.kpc}
    (galaxy,) = pcp.Field.from_table(table, unit="kpc", galaxies=QTable(stated)).galaxies
    assert np.allclose([galaxy.x, galaxy.y, galaxy.angle], [30 * mirror, 40, angle], atol=0.1)
    assert (galaxy.absolute_magnitude, galaxy.light_radius) == (-20, 2)


def test_duplicates_and_an_undeclared_galaxy_get_warnings():
    rng = np.random.default_rng(0)
    x, y = np.vstack([rng.uniform(0, 76, (100, 2)), rng.normal((50, 20), 4, (80, 2))]).T
    x[7], y[7] = x[2], y[2]
    notices = " ".join(pcp.Field(x, y, window=fields.BOX, unit="kpc").notices)
    assert "2 sources have a duplicate position (rows 3 and 8" in notices
    assert "undeclared bright galaxy" in notices
    galaxy = pcp.Galaxy(x=50, y=20, count=80, radius=5.6)
    assert not pcp.Field(x[3:], y[3:], window=fields.BOX, unit="kpc", galaxies=[galaxy]).notices
    assert not any("galaxy" in notice for notice in fields.clumped(members=20).notices)


def test_pixels_that_do_not_follow_the_sky_give_no_sky_positions():
    table = fields.catalog()
    table["ra"] = table["ra"][::-1].copy()
    field = pcp.Field.from_table(table, x="x", y="y")
    assert field.frame.sky is None
    assert any("do not follow RA and Dec" in notice for notice in field.notices)


def test_one_wrong_sky_position_does_not_bend_the_rest():
    table = fields.catalog()
    table["ra"][0], table["dec"][0] = 49.0, 41.0
    assert np.allclose(
        pcp.Field.from_table(table).frame.sky.to_sky(30, 40),
        fields.on_sky(30, 40),
        atol=3e-5,
        rtol=0,
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"y": [1.0]}, "one value for each GC"),
        ({"y": None}, "needs positions"),
        ({"window": {"box": [[10, 10], [20, 20]]}}, "All 2 rows were left out"),
        ({"distance": 75}, "75 Mpc"),
        ({"distance": "75 Mpc"}, "arcsec_per_unit"),
        ({"priors": {"udg_radius": "2 kpc"}}, "needs a 'distance'"),
        ({"priors": {"udg_radius": "2 kg"}}, "not a length"),
        ({"galaxies": [pcp.Galaxy(x=1, count=5)]}, "galaxy #1: give its position"),
        (
            {"galaxies": [pcp.Galaxy(x=1, y=1, count=5, radius=1, axis_ratio=1.3)]},
            "minor over major",
        ),
        ({"known": [pcp.KnownUDG(ra=1, dec=1)]}, "no RA and Dec"),
        ({"x": None, "y": None, "ra": [0, 50], "dec": [0, 41]}, "stray rows"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(pcp.InputError, match=message):
        pcp.Field(**{"x": [1.0, 2.0], "y": [1.0, 3.0]} | arguments)


def test_a_field_shows_itself_with_its_name_as_text():
    page = fields.clumped(name="<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in page
    assert "58 sources" in page
