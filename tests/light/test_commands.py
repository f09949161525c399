"""Light in scans, fits and tables of places, with their folders and reports."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

import pcpjax as pcp
from pcpjax._cli import main
from pcpjax._light import fitting
from pcpjax._light.mock import draw_image
from tests.support.images import draw_galaxy, draw_sky, list_places, write_image

STORED = Path(__file__).parents[1] / "stored" / "v3"
PICTURE = 'class="light"'


def run(*arguments):
    with pytest.raises(SystemExit) as exited:
        main(list(map(str, arguments)))
    return exited.value.code


def write_around(path, row, **cards):
    """Write an image with a galaxy at a row's place."""
    values = draw_sky() + draw_galaxy(19.0, 8.0)
    wide = {"CRVAL1": row["ra"], "CRVAL2": row["dec"]} | cards
    write_image(path, values)
    with fits.open(path, "update") as hdus:
        hdus[0].header.update(wide)
    return path


@pytest.mark.slow
def test_a_scan_of_a_mock_finds_the_light_of_its_image(tmp_path):
    mock, truth = pcp.simulate(model="sky", image=tmp_path / "mock.fits")
    listed = pcp.scan(mock, tmp_path / "out", image=tmp_path / "mock.fits", workers=1).candidates
    for host in truth:
        row = listed[np.argmin(np.hypot(listed["x"] - host["x"], listed["y"] - host["y"]))]
        assert row["light_magnitude"] == pytest.approx(host["light_magnitude"], abs=0.15)
        assert row["light_radius_kpc"] == pytest.approx(host["light_radius_kpc"], rel=0.15)
        assert row["joint_probability"] >= row["probability"]
    assert (tmp_path / "out" / "report.html").read_text().count(PICTURE) >= len(truth)
    with pytest.raises(pcp.InputError, match="already exists"):
        pcp.simulate(model="sky", seed=1, image=tmp_path / "mock.fits")


def test_a_mock_of_the_papers_model_has_an_image_with_any_host_dark():
    (field, truth), content = draw_image(np.random.default_rng(0), pcp.simulate(), [True, False])
    assert np.isnan(truth["light_magnitude"]).tolist() == [True, False]
    assert content.startswith(b"SIMPLE") and "ra" in field.columns


@pytest.mark.parametrize(
    ("kind", "name"), [("scan", "candidates"), ("sky", "candidates"), ("measure", "galaxies")]
)
def test_light_is_added_to_a_stored_result(tmp_path, kind, name):
    folder = Path(shutil.copytree(STORED / kind, tmp_path / kind))
    before = getattr(pcp.load(folder), name)
    assert run("light", folder, "--image", write_around(tmp_path / "a.fits", before[0])) == 0
    after = getattr(pcp.load(folder), name)
    assert after[0]["light_magnitude"] == pytest.approx(19.0, abs=0.1)
    assert after.colnames[: len(before.colnames)] == before.colnames
    assert Table.read(folder / f"{name}.ecsv").colnames == after.colnames
    assert PICTURE in (folder / "report.html").read_text()
    if name == "candidates":
        off = after[after["light_flags"] == "no-data"]
        assert np.array_equal(after["probability"], before["probability"])
        assert np.allclose(off["joint_probability"], off["probability"])


def test_a_saved_fit_keeps_its_pictures_without_the_image(tmp_path):
    result = pcp.load(STORED / "sky")
    result.save(tmp_path / "a", image=write_around(tmp_path / "a.fits", result.candidates[0]))
    pcp.load(tmp_path / "a").save(tmp_path / "b")
    assert PICTURE in (tmp_path / "b" / "report.html").read_text()


def test_the_list_outlasts_an_image_that_cannot_be_measured(tmp_path, monkeypatch):
    result = pcp.load(STORED / "sky")
    path = write_around(tmp_path / "a.fits", result.candidates[0], MAGZERO="none")
    result.save(tmp_path / "out", image=path, report=False)
    saved = pcp.load(tmp_path / "out")
    assert set(saved.candidates["light_class"]) == {"unknown"}
    assert "light_class" not in result.candidates.colnames
    assert "--zero-point" in saved.summary["light"]["warnings"][0]

    def fail(*_):
        raise RuntimeError("internal pixel buffer full")

    monkeypatch.setattr(fitting, "mask_sources", fail)
    assert len(pcp.measure_light(result, image=path, zero_point=27)) == len(result.candidates)
    assert "buffer full" in result.summary["light"]["warnings"][0]


def test_a_table_of_places_gets_a_folder(tmp_path, capsys):
    image = write_image(tmp_path / "a.fits", draw_sky() + draw_galaxy(21.0))
    places = list_places((150, 150), (5000, 0))
    places["name"] = ["<b>$one", "far"]
    places.write(tmp_path / "places.csv")
    command = ["light", tmp_path / "places.csv", "--image", image, "-o", tmp_path / "out"]
    assert run(*command, "--distance", "75 Mpc") == 0
    assert "udg" in capsys.readouterr().out
    assert Table.read(tmp_path / "out" / "light.ecsv")["light_class"].tolist() == ["udg", "unknown"]
    page = (tmp_path / "out" / "report.html").read_text()
    assert page.count(PICTURE) == 1 and "&lt;b&gt;$one" in page and "<b>$one" not in page
    assert run(*command) == 2 and "--overwrite" in capsys.readouterr().err
    assert run(*command, "--overwrite", "--no-report") == 0
    assert not (tmp_path / "out" / "report.html").exists()


def test_an_image_with_no_wcs_needs_pixels_and_a_scale(tmp_path):
    fits.writeto(path := tmp_path / "a.fits", draw_sky() + draw_galaxy(21.0))
    pixels, stated = Table({"x": [151.0], "y": [151.0]}), {"zero_point": 27, "pixel_scale": 0.2}
    (row,) = pcp.measure_light(pixels, image=path, **stated)
    assert row["light_magnitude"] == pytest.approx(21.0, abs=0.3)
    for table, options, message in [
        (list_places(), stated, "no WCS"),
        (pixels, {"zero_point": 27}, "--pixel-scale"),
        (pixels, {"pixel_scale": 0.2}, "--zero-point"),
    ]:
        with pytest.raises(pcp.InputError, match=message):
            pcp.measure_light(table, image=path, **options)
