"""Mock catalogues and side tables as surveys and archives save them, each with its right values."""

import json
from pathlib import Path

import numpy as np
import pytest

import pcpjax as pcp

FOLDER = Path(__file__).parent / "archives"
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
REFUSED = {"ast_wrong_band.toml": "in g, .* in i", "ast_other_filter.toml": "in F475W, .* in F814W"}
TOLERANCES = {"completeness_half": 0.1, "depth_min": 0.05, "depth_max": 0.05}
TOLERANCES |= dict.fromkeys(("known_ra", "known_dec"), 1e-5)


def load(case, **more):
    path, *flags = EXPECTED[case]["arguments"]
    options = {flag[2:]: value for flag, value in zip(flags[::2], flags[1::2], strict=True)}
    if "known" in options:
        options["known"] = FOLDER / options["known"]
    return pcp.load_field(FOLDER / path, **options | more)


def values_of(field):
    photometry = field.photometry
    values = {name: column[0] for name, column in field.columns.items()}
    values |= {"n_points": len(field), "n_known": len(field.known)}
    values |= {"band": photometry.band, "system": photometry.system}
    if field.ids is not None:
        values["id"] = field.ids[field.rows[0]]
    if photometry.completeness:
        values["completeness_half"] = photometry.completeness.half
    if depth := photometry.depth:
        values |= {"depth_min": depth.values.min(), "depth_max": depth.values.max()}
    if field.known:
        first = vars(field.known[0]).copy()
        first["ra"], first["dec"] = map(float, field.frame.sky.to_sky(first["x"], first["y"]))
        values |= {f"known_{name}": value for name, value in first.items()}
    return values


@pytest.mark.parametrize("case", sorted(set(EXPECTED) - set(REFUSED)))
def test_right_values(case):
    values, right = values_of(load(case, columns={"reddening": "none"})), dict(EXPECTED[case])
    del right["arguments"]
    for name, value in right.items():
        tolerance = TOLERANCES.get(name, 0.02 if "stmag" in case else 0.002)
        assert values[name] == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize("case", REFUSED)
def test_a_test_of_another_band_is_refused(case):
    with pytest.raises(pcp.InputError, match=REFUSED[case]):
        load(case)


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ("euclid_archive.csv", "taken to be in uJy"),
        ("rubin_mags.parquet", '--select "detect_isPrimary == 1"'),
        ("hst_stmag.fits", "from ST to AB"),
        ("hash_ids.csv", "read as rows (6"),
        ("known_sga.fits", "'D26'"),
        ("known_limits.csv", "'<5' in column 'light_radius_arcsec' is a limit"),
        ("known_blank_position.csv", "known_blank_position.csv: Left out 1 of 3"),
        ("depth_after_nexp.toml", "DEPTH was read"),
        ("depth_ivar_deep.toml", "5-sigma"),
        ("ast_beast.toml", "test in F814W"),
    ],
)
def test_what_was_assumed_or_passed_over_is_said(case, words):
    assert words in " ".join(load(case).notices)


def test_a_clean_side_table_gets_no_notice(tmp_path):
    (tmp_path / "k.csv").write_text("name,ra,dec,light_radius_arcsec\nA,54.22,-35.29,18\n")
    plain = pcp.load_field(FOLDER / "gcs.csv")
    assert pcp.load_field(FOLDER / "gcs.csv", known=tmp_path / "k.csv").notices == plain.notices


@pytest.mark.parametrize("case", ["euclid_archive.csv", "hst_stmag.ecsv", "legacy_ivar.fits"])
def test_the_field_file_from_init_reads_the_same(tmp_path, run, case):
    (tmp_path / "f.toml").write_text(run("init", FOLDER / case, "--distance", "20 Mpc")[1])
    again, field = pcp.load_field(tmp_path / "f.toml"), load(case)
    np.testing.assert_equal(again.columns, field.columns)
    assert again.photometry == field.photometry
