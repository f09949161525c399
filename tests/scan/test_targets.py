"""From a scan to a proposal: known galaxies, targets, charts, and refining by id."""

import html
import re
import shutil

import numpy as np
import pytest
from astropy.table import Table
from matplotlib import pyplot
from matplotlib.figure import Figure

import pcpjax as pcp
from pcpjax._fit.flags import match_known
from pcpjax._result.targets import accumulate_fdr, list_targets
from tests.support import images, scans
from tests.support.stored import STORED

HOSTS = ((30, 30, 70, 2.0), (30, 95, 35, 1.2), (95, 40, 25, 1.0), (95, 100, 14, 1.0))
HOSTILE = r"$\frac{$ <b>../x"


def place(x, y):
    return {"ra": 50 - x / 3600 / np.cos(np.radians(41.5)), "dec": 41.5 + y / 3600}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A scan of four hosts: a listed giant 8 arcsec off, a known dwarf, and two targets."""
    root = tmp_path_factory.mktemp("targets")
    table = scans.on_sky(scans.catalog(HOSTS, scans.Recipe(side=130.0)), dec=41.5)
    table["ID"] = [f"{HOSTILE}{row}" for row in range(len(table))]
    table.write(root / "sources.fits")
    known = [place(38, 30) | {"name": "Giant", "kind": "Giant"}]
    known += [place(30, 95) | {"name": "Dwarf", "kind": "dE"}]
    Table(known).write(root / "known.csv")
    options = {"distance": "75 Mpc", "known": root / "known.csv", "table_format": "latex"}
    pcp.scan(root / "sources.fits", root / "out", **options)
    return root / "out"


@pytest.fixture
def scan(folder):
    yield pcp.load(folder)
    pyplot.close("all")


def find_host(table, number):
    at = place(*HOSTS[number][:2])
    return table[np.argmin(np.hypot(table["ra"] - at["ra"], table["dec"] - at["dec"]))]


@pytest.mark.parametrize(
    ("stated", "kind", "kpc", "expected"),
    [
        ({}, "faint", 2.0, ("K", "faint")),
        ({}, "faint", 3.0, ("", "faint")),
        ({}, "bright", 3.0, ("K", "bright")),
        ({"kind": "faint"}, "bright", 3.0, ("", "bright")),
        ({"kind": "bright"}, "faint", 3.0, ("K", "bright")),
        ({"kind": "bright"}, "faint", 5.0, ("", "faint")),
        ({"absolute_magnitude": -21}, "faint", 3.0, ("K", "bright")),
        ({"absolute_magnitude": -15}, "faint", 3.0, ("", "faint")),
        ({"light_radius": 9.0}, "faint", 8.0, ("K", "bright")),
        ({"light_radius": 5.0}, "faint", 4.0, ("K", "faint")),
        ({"light_radius": 9.0, "kind": "faint"}, "faint", 8.0, ("K", "faint")),
    ],
)
def test_a_known_galaxy_reaches_as_far_as_its_size(stated, kind, kpc, expected):
    known = [pcp.KnownUDG(x=20, y=20, name="K", **stated)]
    field = pcp.Field([1.0], [1.0], window={"box": [[0, 0], [50, 50]]}, unit="kpc", known=known)
    match_known(field, table := Table({"x": [20 + kpc], "y": [20.0], "kind": [kind]}))
    assert (table["known_as"][0], table["kind"][0]) == expected


@pytest.mark.parametrize("known_share", [0.0, 0.3, 0.8])
def test_the_targets_fdr_holds_when_known_galaxies_take_real_candidates(known_share):
    rng = np.random.default_rng(0)
    chances = np.sort(rng.beta(0.4, 0.6, 40_000))[::-1]
    is_real = rng.random(len(chances)) < chances
    is_known = is_real & (rng.random(len(chances)) < known_share)
    listed = Table({"id": np.arange(len(chances)), "probability": chances, "fdr": 0 * chances})
    listed["kind"], listed["known_as"] = "faint", np.where(is_known, "K", "")
    targets = list_targets(listed)
    is_false = ~is_real[targets["id"]]
    assert is_false[targets["fdr"] <= 0.1].mean() == pytest.approx(0.1, abs=0.02)
    if known_share:  # the plain probabilities would promise too much
        assert is_false[accumulate_fdr(targets["probability"]) <= 0.1].mean() > 0.12


def test_targets_leave_out_what_is_known_and_lead_the_report(folder, scan):
    giant, dwarf = (find_host(scan.candidates, number) for number in (0, 1))
    assert (giant["known_as"], giant["kind"], giant["total_count"] < 150) == ("Giant", "bright", 1)
    assert (dwarf["known_as"], dwarf["kind"]) == ("Dwarf", "faint")
    ids = scan.targets["id"].tolist()
    assert sorted([*ids, giant["id"], dwarf["id"]]) == scan.candidates["id"].tolist()
    assert Table.read(folder / "targets.ecsv")["fdr"].tolist() == scan.targets["fdr"].tolist()
    assert {path.name for path in (folder / "charts").iterdir()} == {f"{n}.png" for n in ids}
    page = (folder / "report.html").read_text()
    cards = re.findall(r'id="candidate-(\d+)"(.*?)</article>', page, re.DOTALL)
    assert [int(number) for number, _ in cards] == [*ids, dwarf["id"], giant["id"]]
    assert "faint" not in re.sub('base64,.*?"', "", cards[-1][1])
    assert f'href="charts/{ids[0]}.png"' in page
    assert page.index('id="targets"') < page.index('id="candidates"')


def test_the_method_says_what_this_run_did(folder, scan):
    page = html.unescape((folder / "report.html").read_text())
    method = re.search('id="method">(.*?)</p>', page, re.DOTALL)[1]
    assert f"{len(scan.members):,} sources" in method and "75 Mpc" in method
    assert f"the 2 at known galaxies leaves {len(scan.targets)} targets" in method
    assert not re.search("Monte Carlo|False-alarm|light|learned", method)
    assert "10.1214/24-AOAS1958" in page and "Kraft" not in page


def test_members_have_the_catalogues_photometry(folder, scan):
    source = Table.read(folder.parent / "sources.fits")[scan.members["row"]]
    np.testing.assert_allclose(scan.members["magnitude"], source["F814W"], atol=1e-4)
    np.testing.assert_allclose(scan.members["color"], source["F475W"] - source["F814W"], atol=1e-4)


def test_a_chart_numbers_the_members_where_they_lie_on_the_sky_and_on_the_image(scan, tmp_path):
    row = find_host(scan.targets, 2)
    members = scan.members[scan.members["candidate"] == row["id"]]
    members = members[members["p_candidate_if_real"] >= 0.2]
    members.sort("magnitude")
    values = np.random.default_rng(0).normal(size=(300, 300))
    corner = np.array(HOSTS[2][:2]) / images.PIXEL
    path = images.write_image(tmp_path / "g.fits", values, corner=corner)
    with images.fits.open(path, "update") as hdus:  # a star on the brightest member
        x, y = images.WCS(hdus[0].header).world_to_array_index_values(*members["ra", "dec"][0])
        hdus[0].data[x - 1 : x + 2, y - 1 : y + 2] = 1000
    for zero_point in (True, False):
        figure = scan.plot(candidate=row["id"], image=path)
        (ax,) = figure.axes
        (left, right, *_), shown = ax.images[0].get_extent(), ax.images[0].get_array()
        star = left + (np.argwhere(shown > 500).mean(axis=0) + 0.5) * (right - left) / len(shown)
        expected = ax.wcs.world_to_pixel_values(*members["ra", "dec"][0])
        np.testing.assert_allclose(star[::-1], expected, atol=0.2)
        if zero_point:  # without one it is not measured, but is still shown
            images.fits.delval(path, "MAGZERO")
    labels = {text.get_text(): text.get_position() for text in ax.texts}
    assert set(labels) == {"N", "E", *(str(n + 1) for n in range(len(members[:24])))}
    assert np.hypot(*np.subtract(labels["1"], expected)) < 0.3 * right
    east, north = (ax.wcs.pixel_to_world_values(*step) for step in ((-5, 0), (0, 5)))
    assert east[0] > row["ra"] and north[1] > row["dec"] and ax.get_xlim()[0] < 0
    first = next(line for line in figure.artists[0].get_text().splitlines() if HOSTILE in line)
    assert members["id"][0] in first and f"{members['magnitude'][0]:.2f}" in first
    figure.savefig(tmp_path / "chart.png", dpi=30)  # the ids would not parse as mathematics


def test_a_chart_of_yours_is_refused_before_the_work(folder, scan, tmp_path):
    (tmp_path / "charts").mkdir()
    (tmp_path / "charts" / "notes.png").write_text("mine")
    (mine := tmp_path / "charts" / "77.png").write_text("mine")
    with pytest.raises(pcp.InputError, match=r"77\.png") as refusal:
        scan.save(tmp_path)
    assert mine.read_text() == "mine" and "notes" not in str(refusal.value)
    assert not (tmp_path / "survey.nc").exists()


def test_displays_are_short_and_speak_of_sources(scan):
    field = scans.field(name="<b>")
    assert "sources" in repr(field) and "GCs" not in repr(field) + field._repr_html_()
    assert "<b><" not in field._repr_html_() and "&lt;b&gt;" in field._repr_html_()
    ax = Figure().subplots()
    assert field.plot(ax=ax) is ax.figure
    assert any(len(line.get_xdata()) == len(field) for line in ax.lines)
    assert scan._repr_html_().count("<tr>") == 1 + min(len(scan.targets), 10)
    assert f"{len(scan.targets)} targets" in repr(scan)


@pytest.mark.parametrize("name", ["scan", "wide"])
def test_a_scan_of_format_3_has_targets_and_charts_and_is_saved(name, tmp_path):
    scan = pcp.load(STORED / "v3" / name)
    scan.plot(candidate=scan.targets["id"][0], ax=(ax := Figure().subplots()))
    assert "1" in [text.get_text() for text in ax.texts]
    scan.save(tmp_path, report=False, table_format="latex")
    assert pcp.load(tmp_path).targets["fdr"].tolist() == scan.targets["fdr"].tolist()
    assert len(Table.read(tmp_path / "targets.mrt", format="ascii.mrt")) == len(scan.targets)
    with pytest.raises(pcp.InputError, match="overwrite"):
        scan.save(tmp_path, report=False)


def test_what_cannot_be_refined_is_refused(folder, scan, run):
    for ids, cause in (([], "at least one"), (0, "from 1 to"), ([1.5], "whole"), ("12", "whole")):
        with pytest.raises(pcp.InputError, match=cause):
            scan.refine(ids)
    code, _, error = run("refine", folder, find_host(scan.candidates, 0)["id"])
    assert code == 2 and "bright" in error
    wide = pcp.load(STORED / "v3" / "wide")
    wide.summary["surrounded"] = []
    with pytest.raises(pcp.InputError, match="--refine N"):
        wide.refine(wide.targets["id"][0])


@pytest.mark.slow
def test_refining_by_id_changes_that_row_and_keeps_the_rest(folder, scan, run, tmp_path):
    out, number = shutil.copytree(folder, tmp_path / "out"), find_host(scan.targets, 3)["id"]
    (out / "charts" / f"{number}.png").write_text("annotated")
    code, said, _ = run("refine", out, number, "--ess", 100, "--workers", 1)
    assert code == 0 and "mcmc" in said
    before, after = scan.candidates, (refined := pcp.load(out)).candidates
    assert np.all(np.diff(after["probability"]) <= 0)
    after = after[np.argsort(after["id"])]
    is_chosen = before["id"] == number
    assert np.array_equal(after["method"] == "mcmc", is_chosen)
    assert np.array_equal(after["total_count"] != before["total_count"], is_chosen)
    assert all(np.array_equal(after[name], before[name]) for name in ("name", "ra", "known_as"))
    assert np.array_equal(refined.members["candidate"], scan.members["candidate"])
    assert refined.summary["n_refined"] == 1 and len(refined.tiles) == 2
    assert (out / "charts" / f"{number}.png").read_text() == "annotated"
    assert (out / "targets.tex").read_text() != (folder / "targets.tex").read_text()
    assert "For 1 candidate, it was then sampled" in (out / "report.html").read_text()

    scan.refine(number, ess=100, workers=1)
    scan.save(tmp_path / "saved", report=False)
    assert scan.targets["probability"].tolist() == refined.targets["probability"].tolist()
    assert pcp.load(tmp_path / "saved" / "tiles" / after["tile"][is_chosen][0]).converged
