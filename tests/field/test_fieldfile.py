import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import pytest

import pcpjax as pcp
from pcpjax._datasets import piper as fetching
from pcpjax.priors import Fixed, LogNormal, Uniform
from tests.support import fields


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_field_file_in_any_encoding_case_and_line_end(tmp_path, encoding):
    path = fields.write_field(tmp_path)
    text = 'Name = "Persée"\n' + path.read_text().replace("[window]", "[Window]").replace(
        "unit", "UNIT"
    )
    path.write_bytes(text.replace("\n", "\r").encode(encoding))
    field = pcp.load_field(path)
    assert (field.name, field.unit, field.window.area) == ("Persée", "kpc", 76**2)
    assert any("Windows-1252" in notice for notice in field.notices) == (encoding == "cp1252")


def test_priors_and_galaxies_of_every_kind(tmp_path):
    (tmp_path / "galaxies.csv").write_text("name,x,y,count,radius [pc]\nNGC 1,5,6,30,4000\n")
    path = fields.write_field(
        tmp_path, '[[galaxy]]\nx = 1\ny = 2\ncount = 9\nradius = { lognormal = ["3 kpc", 0.1] }\n'
    )
    priors = 'udg_index = { fixed = 0.5 }\nudg_color_sd = { uniform = [0.01, "color_sd"] }\n'
    path.write_text(
        'galaxy_table = "galaxies.csv"\n'
        + path.read_text().replace("[priors]\n", f"[priors]\n{priors}")
    )
    field = pcp.load_field(path)
    assert (field.priors["udg_index"], field.priors["udg_color_sd"]) == (
        Fixed(0.5),
        Uniform(0.01, "color_sd"),
    )
    assert [(g.name, g.count, g.radius) for g in field.galaxies] == [
        ("", 9, LogNormal(3, 0.1)),
        ("NGC 1", 30, 4),
    ]


def test_naming_only_ra_and_dec_fits_on_the_sky(tmp_path):
    fields.write_field(tmp_path)
    (tmp_path / "f.toml").write_text('catalog = "clump.csv"\n[columns]\nra = "ra"\ndec = "dec"\n')
    assert pcp.load_field(tmp_path / "f.toml").unit == "arcsec"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit =", "unti =", "clump.toml: unknown key 'unti'. Did you mean 'unit'"),
        ("radius = 1.5", "raduis = 1.5", "known #1: unknown key 'raduis'. Did you mean 'radius'"),
        ("x = 20.0", 'x = "20"', "known #1 x: .*number"),
        ('catalog = "clump.csv"', "", "'catalog' is missing"),
        ("clump.csv", "lost.csv", "lost.csv: No such file"),
        ("y = 50.0", "y = 50,0", r"not valid TOML.*line \d+"),
        ("unit =", "format_version = 2\nnew_key = 1\nunit =", "format version 2 is newer"),
        (
            "[window]",
            '[columns]\nmagnitude = "mags"\n[window]',
            "no column 'mags'. Did you mean 'mag'",
        ),
    ],
)
def test_a_bad_field_file_is_named(tmp_path, old, new, message):
    path = fields.write_field(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(pcp.InputError, match=message):
        pcp.load_field(path)


def test_the_piper_fields_are_read_whole_and_match_their_hashes(piper, tmp_path):
    for path in fetching.fetch_piper(tmp_path, mirror=str(piper)):
        field = pcp.load_field(path)
        assert len(field) == len(path.with_name(f"{path.stem}_GC.csv").read_text().splitlines()) - 1
        assert not field.notices
    assert len(list(tmp_path.glob("*.toml"))) == 12


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A made-up catalogue under a real one's name, served on this machine."""
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "v7acs_GC.csv").write_text("x,y\n1,2\n")
    monkeypatch.setattr(
        fetching, "checksums", lambda: {"v7acs_GC.csv": hashlib.sha256(b"x,y\n1,2\n").hexdigest()}
    )
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    ) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        monkeypatch.setattr(fetching, "SOURCE", f"http://127.0.0.1:{site.server_port}")
        yield fetching.SOURCE
        site.shutdown()


def test_fetch_checks_credits_and_keeps_edited_files(server, tmp_path, run):
    code, out, _ = run("fetch", "piper", tmp_path / "data")
    assert code == 0
    assert "Harris" in out
    assert {path.name for path in (tmp_path / "data").iterdir()} == {
        ".pcpjax-record",
        "CREDIT.txt",
        "v7acs.toml",
        "v7acs_GC.csv",
    }
    (tmp_path / "data" / "v7acs.toml").write_text("mine")
    assert run("fetch", "piper", tmp_path / "data", "--mirror", server)[0] == 2
    assert (tmp_path / "data" / "v7acs.toml").read_text() == "mine"


def test_fetch_refuses_a_changed_or_missing_file(server, tmp_path):
    (tmp_path / "site" / "v7acs_GC.csv").write_text("x,y\n1,3\n")
    with pytest.raises(pcp.InputError, match="SHA-256"):
        fetching.fetch_piper(tmp_path / "data", server)
    with pytest.raises(pcp.InputError, match="HTTP 404"):
        fetching.fetch_piper(tmp_path / "data", f"{server}/elsewhere")
    assert not list((tmp_path / "data").iterdir())
