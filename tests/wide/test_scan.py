"""Scans of folders. One mock, which shares no code with the model, is moved about the sphere."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.table import Table

import pcpjax as pcp
from benchmarks import band_mock
from benchmarks.hats import write_hats
from pcpjax._geometry.healpix import centres_of, pixels_at
from pcpjax._geometry.sky import Sky
from pcpjax._wide import pixels, sorting

healsparse = pytest.importorskip("healsparse")
pytestmark = pytest.mark.slow

DEGREES, DISC_ARCSEC = 0.6, 23.5
MOCK = band_mock.many_band_mock(0, DEGREES, hosts=40, gc_share=0.04)
ARCSEC = 3600 / band_mock.KPC_IN_A_DEGREE
# The host nearest to the middle is put on the place that is asked for.
MIDDLE = MOCK.hosts[np.argmin(np.hypot(*(MOCK.hosts[axis] - MOCK.side / 2 for axis in "xy")))]
CORNER = (0.0, 0.0)  # of four pixels, at every order


def placed(x_kpc, y_kpc, centre):
    plane = Sky(centre, (0, 0), ((-1 / 3600, 0), (0, 1 / 3600)))
    return plane.to_sky((x_kpc - MIDDLE["x"]) * ARCSEC, (y_kpc - MIDDLE["y"]) * ARCSEC)


def catalog(centre=CORNER, kept=slice(None)):
    table = MOCK.catalog("gi")
    table["ra"], table["dec"] = placed(MOCK.sources["x_kpc"], MOCK.sources["y_kpc"], centre)
    table["id"] = 2**60 + np.arange(len(table))
    return table[kept]


def scan(folder, out=None, **options):
    options = {"distance": "20 Mpc", "workers": 1, "report": False, "progress": False} | options
    return pcp.scan(folder, out, **options)


def at_hosts(result, centre=CORNER):
    """(host, candidate): each one's probability, if it lies on that host."""
    hosts = SkyCoord(*placed(MOCK.hosts["x"], MOCK.hosts["y"], centre), unit="deg")
    listed = SkyCoord(result.candidates["ra"], result.candidates["dec"])
    near = hosts[:, None].separation(listed).arcsec < 1.5 * DISC_ARCSEC
    return near * result.candidates["probability"].value


def assert_same_list(first, second):
    for name in ("ra", "dec", "probability", "total_count"):
        np.testing.assert_allclose(first.candidates[name], second.candidates[name], rtol=1e-5)


def said(result, key="notices"):
    return " ".join(line for lines in result.summary[key].values() for line in lines)


@pytest.fixture(scope="module")
def hats(tmp_path_factory):
    write_hats(folder := tmp_path_factory.mktemp("hats"), [catalog()], 8)
    return folder


@pytest.fixture(scope="module")
def whole(hats):
    return scan(hats)


def test_a_host_on_a_seam_or_at_a_pole_is_listed_once_and_as_anywhere_else(whole, tmp_path):
    inside, results = tuple(float(angle[0]) for angle in centres_of(4, [1000])), {}
    for centre in (inside, (0.0, 90.0)):
        write_hats(folder := tmp_path / str(centre[1]), [catalog(centre)], 5)
        results[centre] = scan(folder)
    assert [one.summary["n_fields"] for one in (*results.values(), whole)] == [1, 4, 4]
    usual = at_hosts(results.pop(inside), inside).max(axis=1)
    assert np.sum(usual > 0.5) >= 10
    for centre, result in (results | {CORNER: whole}).items():
        chances = at_hosts(result, centre)
        assert np.all(np.sum(chances > 0.3, axis=1) <= 1)
        misses = np.abs(chances.max(axis=1) - usual)
        assert misses.mean() < 0.04
        assert misses[MIDDLE.index] < 0.1
        assert result.summary["n_points"] == pytest.approx(len(MOCK.sources), abs=10)
        assert result.summary["area_deg2"] == pytest.approx(DEGREES**2, rel=0.02)


def test_members_keep_their_ids_and_lie_around_their_candidate(whole):
    members, best = whole.members, whole.candidates[0]
    own = catalog()[members["id"][members["candidate"] == 1].value.astype(np.int64) - 2**60]
    apart = SkyCoord(own["ra"], own["dec"], unit="deg").separation(
        SkyCoord(best["ra"], best["dec"], unit="deg")
    )
    assert len(own) >= 0.8 * best["members"]
    assert np.median(apart.arcsec) < 2 * DISC_ARCSEC


def test_scattered_fits_parts_in_pieces_give_the_list_of_hats(whole, tmp_path, monkeypatch):
    monkeypatch.setattr(sorting, "_PIECE_ROWS", 3000)
    table = catalog()[np.r_[: len(MOCK.sources), :500]]
    table["flags"] = 8 * (np.arange(len(table)) >= len(MOCK.sources))
    for k in range(3):
        table[k::3].write(tmp_path / f"part{k}.fits")
    result = scan(tmp_path, select="flags & 8 == 0")
    assert_same_list(result, whole)
    assert f"Left out 500 of {len(table):,} rows: not selected" in said(result)


def test_a_damaged_part_is_unobserved_and_a_stopped_run_goes_on(hats, whole, tmp_path, monkeypatch):
    folder, out = shutil.copytree(hats, tmp_path / "hats"), tmp_path / "out"
    part = max(folder.rglob("*.parquet"), key=lambda path: path.stat().st_size)
    content = part.read_bytes()
    part.write_bytes(content[:-3000])
    result, lost = scan(folder, out), int(part.stem.partition("=")[2])
    assert not result.converged
    assert part.name in result.tiles["field"][result.tiles["state"] == "failed"][0]
    assert part.name in said(result, "warnings")
    area = whole.summary["area_deg2"] - 41_253 / 12 / 4**8
    assert result.summary["area_deg2"] == pytest.approx(area, rel=0.02)
    likely = result.candidates[result.candidates["probability"] > 0.5]
    assert lost not in pixels_at(2**8, likely["ra"], likely["dec"])

    part.write_bytes(content)
    scan_field, scanned = pixels.scan_field, []

    def stopping(field, source_model, **marks):
        scanned.append(field.name)
        if len(scanned) == 3:
            raise KeyboardInterrupt
        return scan_field(field, source_model, **marks)

    monkeypatch.setattr(pixels, "scan_field", stopping)
    with pytest.raises(KeyboardInterrupt):
        scan(folder, out, resume=True)
    again = scan(folder, out, resume=True)
    assert again.converged
    assert len(scanned) == 4 + 1
    assert_same_list(again, whole)
    assert_same_list(pcp.load(out), whole)
    assert len(list((out / "pixels").glob("scan-*"))) == 4


def test_a_part_whose_sources_lie_elsewhere_is_damaged(tmp_path):
    write_hats(tmp_path, [catalog(kept=slice(3000))], 4)
    first, second, *_ = sorted(tmp_path.rglob("*.parquet"))
    shutil.copy(first, second)
    assert "outside its HEALPix pixel" in scan(tmp_path).tiles["message"][0]


def sky_map(path, values_at):
    nside = 2**15
    made = healsparse.HealSparseMap.make_empty(32, nside, np.float32)
    x, y = np.reshape(np.meshgrid(*[np.linspace(0, MOCK.side, 900)] * 2), (2, -1))
    cells, rows = np.unique(pixels_at(nside, *placed(x, y, CORNER)), return_index=True)
    made[cells] = np.asarray(values_at(x[rows], y[rows]), np.float32)
    made.write(str(path))
    return path


@pytest.mark.parametrize("is_stated", [False, True])
def test_a_hole_and_a_shallow_half_are_found_or_read_from_maps(tmp_path, is_stated):
    def is_observed(x, y):
        return np.hypot(x - 60, y - 60) > 30

    def depth(x, _):
        return band_mock.HALF - 0.7 * (x > MOCK.side / 2)

    x, y = MOCK.sources["x_kpc"], MOCK.sources["y_kpc"]
    magnitude = 31.4 - 2.5 * np.log10(MOCK.sources["flux_i"])
    shares = [1 / (1 + np.exp(5 * (magnitude - half))) for half in (depth(x, y), band_mock.HALF)]
    kept = is_observed(x, y) & (np.random.default_rng(0).random(len(x)) < shares[0] / shares[1])
    write_hats(tmp_path / "hats", [catalog(kept=kept)], 6)
    text, area = 'catalog = "hats"\n', DEGREES**2 * (1 - np.pi * 30**2 / MOCK.side**2)
    if is_stated:
        sky_map(tmp_path / "mask.hsp", is_observed), sky_map(tmp_path / "depth.hsp", depth)
        mask = healsparse.HealSparseMap.read(str(tmp_path / "mask.hsp"))
        area = mask.get_valid_area() * mask[mask.valid_pixels].mean()  # with its cells on the edge
        text += 'window.mask = "mask.hsp"\nphotometry.depth = "depth.hsp"'
    (tmp_path / "f.toml").write_text(text)
    result = scan(tmp_path / "f.toml")
    assert result.summary["area_deg2"] == pytest.approx(area, rel=0.02)
    assert ("inferred from the sources" in said(result)) != is_stated
    low, _, high = said(result).partition("runs from ")[2].split()[:3]
    assert (float(low), float(high)) == pytest.approx((23.9, 24.6), abs=0.2)
    assert "no sources" not in said(result, "warnings")
    likely = result.candidates["probability"] > 0.8
    assert np.mean(at_hosts(result).max(axis=0)[likely] > 0) >= 0.8


def test_a_footprint_with_no_sources_in_it_gets_a_warning(tmp_path):
    kept = np.hypot(MOCK.sources["x_kpc"] - 60, MOCK.sources["y_kpc"] - 60) > 30
    write_hats(tmp_path / "hats", [catalog(kept=kept)], 6)
    result = scan(tmp_path / "hats", window=sky_map(tmp_path / "m.hsp", lambda x, _: 1 + 0 * x))
    assert "of the footprint has no sources" in said(result, "warnings")


def test_the_margin_cache_gives_what_the_neighbours_do(tmp_path):
    imported = Path(__file__).parent / "imported"
    alone = shutil.copytree(imported / "mock", tmp_path / "mock")
    cached, plain = (scan(folder, distance="60 Mpc") for folder in (imported, alone))
    assert "read from its cache" in said(cached)
    assert cached.summary["n_points"] == plain.summary["n_points"] == 300
    assert cached.summary["area_deg2"] == pytest.approx(plain.summary["area_deg2"], rel=0.01)


def test_the_command_on_workers_gives_the_same_list(hats, whole, tmp_path, run):
    known = Table(
        dict(zip(("ra", "dec"), placed(MOCK.hosts["x"], MOCK.hosts["y"], CORNER), strict=True))
    )
    known.write(tmp_path / "k.csv")
    flags = ["--distance", "20 Mpc", "--workers", 2, "--known", tmp_path / "k.csv"]
    code, out, _ = run("scan", hats, *flags, "-o", tmp_path / "out")
    assert (code, "Every pixel was scanned" in out) == (0, True)
    result = pcp.load(tmp_path / "out")
    # A worker has one thread, so its float32 sums are rounded otherwise than ours. The photometry
    # may then be taught by one source more or fewer.
    misses = np.abs(at_hosts(result).max(axis=1) - at_hosts(whole).max(axis=1))
    assert misses.max() < 0.05 and np.quantile(misses, 0.9) < 0.02
    assert result.population["unknown_density"][3] < 0.5 * result.population["density"][3]
    assert (tmp_path / "out" / "report.html").stat().st_size < 4e6
    assert len(Table.read(tmp_path / "out" / "members.ecsv")) == len(result.members) > 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"select": "flux_q > 0"}, "no column 'flux_q'"),
        ({"select": "flux_i < -1e9"}, "no row is selected"),
        ({"priors": {"expected_udgs": 5}}, "number for one field"),
    ],
)
def test_bad_input_is_named(hats, options, message):
    with pytest.raises(pcp.InputError, match=message):
        scan(hats, **options)
