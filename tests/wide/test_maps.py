"""HEALPix and healsparse maps as the footprint and the depth of one field."""

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table

import pcpjax as pcp

healpix = pytest.importorskip("astropy_healpix")
healsparse = pytest.importorskip("healsparse")

CENTRE, RADIUS, NSIDE, UNSEEN = SkyCoord(0.2, 40, unit="deg"), 2.0, 256, -1.6375e30
FRAMES = {"C": "icrs", "G": "galactic", "E": "barycentricmeanecliptic"}
RNG = np.random.default_rng(0)
SOURCES = CENTRE.directional_offset_by(
    RNG.uniform(0, 2 * np.pi, 200), np.deg2rad(0.8 * RADIUS * np.sqrt(RNG.random(200)))
)


def disc(ordering="NESTED", frame="C"):
    """The pixels of a disc across RA = 0, and a depth that rises to the north."""
    grid = healpix.HEALPix(NSIDE, ordering.lower())
    centre = CENTRE.transform_to(FRAMES[frame]).spherical
    pixels = grid.cone_search_lonlat(centre.lon, centre.lat, 1.2 * RADIUS * centre.lon.unit)
    places = SkyCoord(*grid.healpix_to_lonlat(pixels), frame=FRAMES[frame]).icrs
    inside = places.separation(CENTRE).deg < RADIUS
    return pixels[inside], 25 + 0.2 * (places.dec.deg[inside] - 40)


def write(path, ordering="NESTED", frame="C", partial=True, outside=UNSEEN, values=None, **keys):
    pixels, depths = disc(ordering, frame)
    table = Table({"PIXEL": pixels, "SIGNAL": depths if values is None else values + 0 * depths})
    if not partial:
        whole = np.full(12 * NSIDE**2, outside, "f4")
        whole[pixels] = table["SIGNAL"]
        table = Table({"T": whole.reshape(-1, 1024)})
    hdu = fits.table_to_hdu(table)
    scheme = "EXPLICIT" if partial else "IMPLICIT"
    stated = {"ORDERING": ordering, "NSIDE": NSIDE, "INDXSCHM": scheme, "COORDSYS": frame} | keys
    hdu.header.update({"PIXTYPE": "HEALPIX"} | {k: v for k, v in stated.items() if v})
    hdu.writeto(path)
    return path


def check(field):
    assert len(field) == len(SOURCES)
    assert field.window.area / 3600**2 == pytest.approx(np.pi * RADIUS**2, rel=0.03)
    if depth := field.photometry.depth:
        misses = depth.at(field.x, field.y) - (25 + 0.2 * (SOURCES.dec.deg - 40))
        assert np.abs(misses).max() < 0.04


@pytest.mark.parametrize(
    ("ordering", "frame", "partial"),
    [("NESTED", "C", True), ("RING", "G", True), ("RING", "C", False), ("NESTED", "E", False)],
)
def test_a_healpix_map(tmp_path, ordering, frame, partial):
    path = write(tmp_path / "m.fits", ordering, frame, partial)
    check(pcp.Field(SOURCES, window=path, photometry={"depth": path}))


@pytest.mark.parametrize("kind", ["float", "bits", "records"])
def test_a_healsparse_map(tmp_path, kind):
    (pixels, values), path, options = disc(), tmp_path / "m.hsp", {}
    if kind == "bits":
        values, options = np.ones(len(pixels), bool), {"bit_packed": True}
    elif kind == "records":
        values = np.rec.fromarrays([0 * values + 3, values], names="nexp,maglim")
        options = {"primary": "nexp"}
    made = healsparse.HealSparseMap.make_empty(32, NSIDE, values.dtype, **options)
    made[pixels] = values
    made.write(str(path))
    check(pcp.Field(SOURCES, window=path, photometry={"depth": path if kind != "bits" else None}))


def test_a_mask_that_may_be_the_other_way_round_is_not_guessed(tmp_path):
    path = write(tmp_path / "m.fits", partial=False, outside=1, values=0)
    with pytest.raises(pcp.InputError, match=r"m\.fits: only 0%.*mask_keeps"):
        pcp.Field(SOURCES, window=path)
    check(pcp.Field(SOURCES, window={"mask": path, "mask_keeps": "zero"}))


def test_shares_of_pixels_are_cut_at_a_half(tmp_path):
    path = write(tmp_path / "m.fits", partial=False, outside=0.1, values=0.9, COORDSYS="")
    check(field := pcp.Field(SOURCES, window=path))
    assert "no COORDSYS" in field.notices[0]
    assert "a half or more" in field.notices[1]


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"ORDERING": ""}, "no ORDERING"), ({"NSIDE": 128}, "needs"), ({"COORDSYS": "X"}, "COORDSYS")],
)
def test_a_map_in_doubt_is_refused(tmp_path, keys, message):
    with pytest.raises(pcp.InputError, match=rf"m\.fits: .*{message}"):
        pcp.Field(SOURCES, window=write(tmp_path / "m.fits", partial=False, **keys))


@pytest.mark.parametrize("form", ["fits", "parquet", "hdf5"])
@pytest.mark.parametrize("kind", ["boolean", "packed", "depth"])
def test_healsparse_in_each_form(tmp_path, form, kind):
    if form == "hdf5" and not hasattr(healsparse, "io_map_hdf5"):
        pytest.skip("this healsparse has no HDF5")
    pixels, depths = disc()
    dtype = np.float64 if kind == "depth" else bool
    sparse = healsparse.HealSparseMap.make_empty(16, NSIDE, dtype, bit_packed=kind == "packed")
    sparse[pixels] = depths.astype(dtype)
    sparse.write(str(path := tmp_path / "m"), format=form)
    check(pcp.Field(SOURCES, window=path, photometry={"depth": path if kind == "depth" else None}))
