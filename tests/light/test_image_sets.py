"""Images as archives give them: zero points, bands, maps, masks, tiles and cutouts."""

import tracemalloc

import numpy as np
import pytest
from astropy.io import fits

import pcpjax as pcp
from pcpjax._options import Outputs
from pcpjax._reading.image_set import read_image_set
from pcpjax._reading.stamps import StampReader
from tests.support.images import PIXEL, list_places, make_header, write_image

ONES = np.ones((300, 300), "f4")
HUBBLE = {"PHOTFLAM": 7.0e-20, "PHOTPLAM": 8045.0}
GRIZLI = {"BUNIT": "10.0*nanoJansky", "PHOTFLAM": 2.244e-21, "PHOTPLAM": 11543.0}


def write(path, *hdus, **cards):
    images = [fits.ImageHDU(values, make_header(**own), name) for name, values, own in hdus]
    fits.HDUList([fits.PrimaryHDU(header=fits.Header(cards)), *images]).writeto(path)
    return path


def cut(*paths, band=None, block=PIXEL, pixel=(150, 150)):
    bands = read_image_set(paths, {}).bands
    reader = StampReader(bands[band or next(iter(bands))], on_sky=True)
    return reader.cut(tuple(list_places(pixel)[0]), 10.0, block)


@pytest.mark.parametrize(
    ("cards", "expected"),
    [
        (HUBBLE | {"BUNIT": "ELECTRONS/S", "EXPTIME": 1000}, 25.95),
        (HUBBLE | {"BUNIT": "ELECTRONS", "EXPTIME": 1000}, 33.45),
        ({"BUNIT": "MJy/sr"}, 23.97),
        ({"BUNIT": "nanomaggy"}, 22.5),
        ({"BUNIT": "nJy"}, 31.4),
        ({"SURVEY": "LegacySurvey"}, 22.5),
        ({"FLUXMAG0": 63095734448.0}, 27.0),
        ({"MAGZERO": 24.6, "BUNIT": "ADU/s"}, 24.6),
        (GRIZLI, 28.9),
    ],
)
def test_zero_points_by_each_convention(tmp_path, cards, expected):
    images = read_image_set([write(tmp_path / "a.fits", ("SCI", ONES, {}), **cards)], {})
    assert images.bands[""][0].zero_point.value == pytest.approx(expected, abs=0.01)
    assert [notice.level for notice in images.notices] == ["note"]


@pytest.mark.parametrize(
    ("cards", "is_used", "named"),
    [
        (GRIZLI | {"ZP": 27.98}, True, ["BUNIT", "PHOTFLAM", "ZP gives 27.98"]),
        ({"MAGZERO": 30.0, "BUNIT": "nJy"}, False, ["BUNIT gives 31.40", "MAGZERO gives 30.00"]),
        ({"BUNIT": "DNs"}, False, ["DNs", "MAGZERO"]),
    ],
)
def test_cards_that_disagree_or_lack_are_named(tmp_path, cards, is_used, named):
    path = write(tmp_path / "a.fits", ("SCI", ONES, {"FILTER": "F115W"}), **cards)
    images = read_image_set([path], {})
    (notice,) = images.notices
    assert bool(images.bands) == is_used and notice.level == "warning"
    assert all(word in notice for word in [*named, "--zero-point"])
    for key in ("", "f115w", "a.fits"):
        assert read_image_set([path], {key: 25.0}).bands["F115W"][0].zero_point.value == 25
    with pytest.raises(pcp.InputError, match=r"F814W.*F115W"):
        read_image_set([path], {"F814W": 25.0})


def test_the_options_take_every_form():
    assert Outputs(image="a.fits", zero_point=27).zero_point == {"": 27}
    assert Outputs(image=["a", "b"], zero_point=["g=27,r=26", "25"]).zero_point == {
        "g": 27,
        "r": 26,
        "": 25,
    }
    for bad in ({"zero_point": "g=x"}, {"zero_point": np.nan}, {"pixel_scale": 0}):
        with pytest.raises(pcp.InputError, match="is a number"):
            Outputs(image="a.fits", **bad)
    with pytest.raises(pcp.InputError, match="--image"):
        Outputs(zero_point=27)


def test_bands_and_their_maps_in_one_file(tmp_path):
    hdus = [
        (f"{name}_{kind}", values, {"MAGZERO": 26.0})
        for name, level in (("VIS", 1), ("NIR_Y", 2))
        for kind, values in (("FLUX", level * ONES), ("PSF", ONES[:9, :9]), ("RMS", level * ONES))
    ]
    path = write(tmp_path / "euclid.fits", *hdus)
    assert list(read_image_set([path], {}).bands) == ["VIS", "Y_E"]
    stamp = cut(path, band="Y_E")
    assert np.allclose(stamp.values, 2 / PIXEL**2) and np.allclose(stamp.variance, stamp.values**2)
    assert stamp.psf.sum() == pytest.approx(1)


def test_a_cube_has_a_band_in_each_plane(tmp_path):
    cards = {"BANDS": "grz", "SURVEY": "LegacySurvey"}
    path = write(tmp_path / "cutout.fits", ("", np.stack([ONES, 2 * ONES, 3 * ONES]), cards))
    assert np.allclose(cut(path, band="z").values, 3 * cut(path, band="g").values)


@pytest.mark.parametrize(
    ("name", "cards", "bad", "harmless"),
    [
        ("MASK", {"MP_BAD": 0, "MP_SAT": 1, "MP_DETECTED": 5}, 2, 32),
        ("MASKBITS", {}, 4, 4096),
        ("DQ", {"TELESCOP": "JWST"}, 1, 4),
        ("DQ", {"TELESCOP": "HST"}, 4, 0),
    ],
)
def test_only_a_masks_bad_bits_count(tmp_path, name, cards, bad, harmless):
    mask = np.full(ONES.shape, harmless, "i4")
    mask[150, 140:143] = bad
    path = write(tmp_path / "a.fits", ("SCI", ONES, {}), (name, mask, cards), MAGZERO=26)
    assert np.isnan(cut(path).values).sum() == 3


def test_a_folder_of_compressed_tiles_with_weights_beside_them(tmp_path):
    x = np.arange(1.0, 301, dtype="f4") * ONES
    for name, start, weight in (("left", 0, 1), ("right", 150, 4)):
        header = make_header((start, 0), MAGZERO=26.0)
        tile = fits.CompImageHDU(
            x[:, start : start + 150], header, compression_type="GZIP_1", quantize_level=0
        )
        tile.writeto(tmp_path / f"{name}-image-g.fits.fz")
        fits.writeto(tmp_path / f"{name}-invvar-g.fits.gz", weight * ONES[:, :150], header)
        fits.writeto(tmp_path / f"{name}-model-g.fits", ONES[:, :150], header)
    fits.writeto(tmp_path / "other_psf.fits", ONES[:9, :9])
    stamp = cut(tmp_path, pixel=(145, 150))
    assert np.allclose(stamp.values * PIXEL**2, 146 + stamp.offsets[0] / PIXEL, atol=0.01)
    assert set(stamp.tile.ravel()) == {0, 1} and stamp.psf is None
    assert stamp.variance[0, 0] == pytest.approx(4 * stamp.variance[0, -1])


def test_only_the_cutout_is_read_and_blocks_keep_its_brightness(tmp_path):
    values = np.zeros((3000, 3000), "f4")
    values[:, 140:] = 1
    path = write_image(tmp_path / "a.fits", values, MAGZERO=26.0)
    cut(path)  # imports
    tracemalloc.start()
    stamp = cut(path, block=3 * PIXEL)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 5 and stamp.pixel_arcsec == pytest.approx(0.6)
    assert np.isnan(stamp.values[stamp.offsets[0] < -2.5]).all()  # the padding of zeros
    assert np.allclose(stamp.values[stamp.offsets[0] > -1.5], 1 / PIXEL**2)


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(pcp.InputError, match="no FITS file"):
        read_image_set([tmp_path], {})
