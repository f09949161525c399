"""What holds for a table holds for the same rows in a folder."""

from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import pcpjax as pcp
from benchmarks import band_mock
from benchmarks.hats import write_hats
from pcpjax._geometry.healpix import pixels_at
from pcpjax._geometry.sky import Sky
from pcpjax._wide import catalogue

healsparse, mocpy = pytest.importorskip("healsparse"), pytest.importorskip("mocpy")
distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.slow
either = pytest.mark.parametrize("form", ["table", "folder"])

DEGREES = 0.25
MOCK = band_mock.many_band_mock(0, DEGREES, hosts=10, gc_share=0.06)
ROWS = MOCK.catalog("gi")
ROWS["ra"], ROWS["dec"] = Sky((30.0, 11.0), (0, 0), ((-1, 0), (0, 1))).to_sky(
    *(MOCK.sources[axis] / band_mock.KPC_IN_A_DEGREE for axis in ("x_kpc", "y_kpc"))
)
ROWS = ROWS[np.argsort(pixels_at(2**29, ROWS["ra"], ROWS["dec"]))]  # as HATS has them


def scan(folder, form, rows=ROWS, stated="", **options):
    if form == "table":
        rows.write(folder / (name := "rows.fits"))
    else:
        write_hats(folder / (name := "rows"), [rows], 3)
    (folder / "f.toml").write_text(f'catalog = "{name}"\ndistance = "20 Mpc"\n{stated}')
    result = pcp.scan(folder / "f.toml", workers=1, report=False, progress=False, **options)
    assert ("area_deg2" in result.summary) == (form == "folder")
    return result


def largest_difference(first, second):
    """In probability, over the candidates that either lists above 0.1."""
    differences = []
    for one, other in (
        (first.candidates, second.candidates),
        (second.candidates, first.candidates),
    ):
        one = one[one["probability"] > 0.1]
        near, apart, _ = SkyCoord(one["ra"], one["dec"]).match_to_catalog_sky(
            SkyCoord(other["ra"], other["dec"])
        )
        twins = other["probability"][near] * (apart.arcsec < one["disc_arcsec"].value)
        differences += list(abs(one["probability"] - twins))
    return max(differences)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return {form: scan(tmp_path_factory.mktemp(form), form) for form in ("table", "folder")}


def test_both_give_the_same_list(plain):
    assert np.sum(plain["table"].candidates["probability"] > 0.5) >= 3
    assert largest_difference(*plain.values()) < 0.05


@either
def test_rows_that_are_all_listed_twice_lose_no_sky_and_no_host(plain, tmp_path, form):
    rows = ROWS[np.repeat(np.arange(len(ROWS)), 2)]
    rows["dec"][1::2] += 0.03 / 3600
    result = scan(tmp_path, form, rows)
    assert result.summary["n_points"] == plain[form].summary["n_points"]
    assert largest_difference(result, plain[form]) < 0.05
    if form == "folder":
        assert result.summary["area_deg2"] == pytest.approx(DEGREES**2, rel=0.02)


@either
@pytest.mark.parametrize("kind", ["curve", "table", "stars"])
def test_a_completeness_is_taken_in_each_form(tmp_path, monkeypatch, form, kind):
    curves = []

    def stop(field, *_):
        curves.append(field.photometry.completeness)
        raise pcp.InputError("far enough")

    monkeypatch.setattr("pcpjax._models.sky.learning.assess", stop)
    magnitude = np.arange(22, 26.5, 0.25)
    shares = 1 / (1 + np.exp(4 * (magnitude - 24.3)))
    Table({"magnitude": magnitude, "fraction": shares}).write(tmp_path / "stars.csv")
    columns = f"magnitude = {magnitude.tolist()}, fraction = {shares.tolist()}"
    stated = {
        "curve": "{ half = 24.3, slope = 4 }",
        "table": f'{{ {columns}, shape = "table" }}',
        "stars": '"stars.csv"',
    }
    with pytest.raises(pcp.InputError, match="far enough"):
        scan(tmp_path, form, stated=f"photometry.completeness = {stated[kind]}")
    np.testing.assert_allclose(curves[0].at(magnitude), shares, atol=0.01)


def write_map(path, kind):
    """The corner of the first rows differs from the rest, of which a strip is unobserved."""
    cells = pixels_at(2**14, ROWS["ra"], ROWS["dec"])
    every = (np.unique(cells >> 4)[:, None] * 16 + np.arange(16)).ravel()
    is_first, is_last = every <= cells[len(ROWS) // 15], every >= cells[-len(ROWS) // 10]
    if kind == "moc":
        mocpy.MOC.from_healpix_cells(every[~is_first], 14, 14).save(path)
        return np.isin(cells, every[~is_first]).sum()
    made = healsparse.HealSparseMap.make_empty(32, 2**14, np.float32)
    made[every] = np.select([is_first, is_last], [1, 0.1], 0.9).astype(np.float32)
    made.write(str(path))
    return np.isin(cells, every[~is_last]).sum()


@either
@pytest.mark.parametrize("kind", ["moc", "shares"])
def test_a_mask_is_judged_by_all_the_sources(tmp_path, monkeypatch, form, kind):
    monkeypatch.setattr(catalogue, "_SAMPLED_ROWS", len(ROWS) // 20)
    observed = write_map(tmp_path / "mask.fits", kind)
    result = scan(tmp_path, form, window=tmp_path / "mask.fits")
    assert result.summary["n_points"] == pytest.approx(observed, rel=0.01)


def test_a_worker_in_another_directory_finds_the_files(tmp_path, monkeypatch):
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        monkeypatch.chdir(tmp_path)
        observed = write_map(tmp_path / "mask.fits", "moc")
        for form in ("table", "folder"):
            options = {"window": "mask.fits", "scheduler": cluster.scheduler_address}
            result = scan(Path(), form, **options)
            assert result.summary["n_points"] == pytest.approx(observed, rel=0.01)
