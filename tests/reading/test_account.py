"""Columns are chosen by what they hold, what is left is named, and each mend works."""

import json
import re

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._astronomy.bands import ab_less, extinction_per_reddening
from pcpjax._field.describe import facts
from pcpjax._field.photometry import system_of
from pcpjax._field.record import field_from_record, field_to_record
from pcpjax._options import Reading
from pcpjax._wide.survey import open_wide
from tests.reading.test_other_archives import (
    AB,
    DEC,
    ERROR,
    IDS,
    RA,
    ROW,
    VEGA,
    N,
    at,
    each,
    flux,
    fluxes,
    only,
)

SKY, SOUTH, EBV = at("ra", "dec"), ROW < 20, np.linspace(0.15, 0.19, N)
PLAIN = SKY | each("gri", "{b}mag", "e_{b}mag")
EUCLID = (
    {"object_id": IDS, "flux_detection_total": flux("i"), "fluxerr_detection_total": flux("i") / 20}
    | at("right_ascension", "declination")
    | fluxes("yjh", "flux_{b}_templfit", "fluxerr_{b}_templfit")
    | fluxes("grz", "flux_{b}_ext_decam_templfit", "fluxerr_{b}_ext_decam_templfit", rows=SOUTH)
    | fluxes("gz", "flux_{b}_ext_hsc_templfit", "fluxerr_{b}_ext_hsc_templfit", rows=~SOUTH)
    | fluxes("r", "flux_{b}_ext_megacam_templfit", "fluxerr_{b}_ext_megacam_templfit", rows=~SOUTH)
)
read = pcp.Field.from_table


def bands_of(field):
    return " ".join(key[5:] for key in field.columns if key.startswith("flux:"))


def codes(field, level=None):
    return {one.code for one in field.notices if level in (None, one.level)}


def offered(field, pattern):
    return re.search(pattern, " ".join(field.notices))[1]


def test_euclids_two_hemispheres_are_merged_with_their_own_errors(tmp_path, run):
    Table(EUCLID).write(path := tmp_path / "c.csv")
    (tmp_path / "f.toml").write_text(run("init", path)[1])
    for field in (pcp.load_field(path), pcp.load_field(tmp_path / "f.toml")):
        assert (field.photometry.band, bands_of(field)) == ("VIS", "g r VIS z Y_E J_E H_E")
        np.testing.assert_allclose(field.columns["color"], AB["g"] - AB["i"])
        np.testing.assert_allclose(field.columns["flux:r"], flux("r", 31.4))
        np.testing.assert_allclose(field.columns["flux_error:r"], flux("r", 31.4) * 0.04 / 1.0857)
        assert "merged-columns" in codes(field) and not codes(field, "warning")


def test_a_folder_merges_columns_that_are_empty_in_its_sample(tmp_path, monkeypatch):
    monkeypatch.setattr("pcpjax._wide.catalogue._SAMPLED_ROWS", 20)
    Table(EUCLID | {"gal_ebv": EBV}).write(tmp_path / "a.parquet")
    survey = open_wide(tmp_path, Reading(distance="20 Mpc"), None)
    (piece,) = survey.coverage.catalogue.read(survey.folder.parts[0], range(N))
    whole = pcp.load_field(tmp_path / "a.parquet").columns
    for key in ("color", "color_error", "columns/flux:z", "columns/flux_error:z"):
        assert np.isfinite(piece.values[key]).all()
        np.testing.assert_allclose(piece.values[key], whole[key.removeprefix("columns/")])


def test_a_named_column_is_taken_alone_with_its_own_error_and_a_warning():
    table = SKY | {"W2_F814W": only(SOUTH, AB["i"]), "W2_F814W_MAD": only(SOUTH, 2 * ERROR)}
    table |= {"A_F814W": only(~SOUTH, AB["i"]), "A_F814W_MAD": only(~SOUTH, ERROR)}
    np.testing.assert_allclose(read(table).columns["magnitude_error"], only(SOUTH, 0.08, 0.04))
    field = read(table, magnitude="W2_F814W")
    np.testing.assert_allclose(field.columns["magnitude_error"], table["W2_F814W_MAD"])
    assert "patchy" in codes(field, "warning")


def test_columns_that_disagree_are_not_merged_and_an_error_is_not_borrowed():
    table = SKY | {"sdss_imag": only(ROW > 5, AB["i"]), "ps1_imag": only(ROW < 90, AB["i"] + 1)}
    assert np.isnan(read(table).columns["magnitude"]).sum() == 6
    table = SKY | {"mag_psf_i": AB["i"], "mag_i": AB["i"], "magerr_i": ERROR}
    assert "magnitude_error" not in read(table).columns


def test_how_full_a_column_is_counts_among_the_selected_rows():
    table = PLAIN | {"imag": only(SOUTH, AB["i"]), "row": ROW}
    assert read(table).photometry.band == "r"
    assert read(table, select="row < 20").photometry.band == "i"


def test_des_takes_the_full_method_and_a_clipped_flux_is_no_magnitude():
    table = SKY | each("GRI", "MAG_AUTO_{B}", "MAGERR_AUTO_{B}", lambda band: AB[band.lower()])
    table |= {f"WAVG_MAG_PSF_{b.upper()}": only(ROW < 50, AB[b], -99) for b in "gri"}
    table["MAG_AUTO_G"] = only(ROW > 1, AB["g"], [37.5, 37.44] * 50)
    field = read(table)
    np.testing.assert_allclose(field.columns["magnitude"], AB["i"])
    np.testing.assert_allclose(field.columns["color"], only(ROW > 1, AB["g"] - AB["i"]))


def test_each_table_of_a_cross_match_keeps_its_unit_and_system():
    rubin = {"objectId": IDS} | SKY | fluxes("gi", "{b}_psfFlux", "{b}_psfFluxErr", 31.4)
    euclid = SKY | fluxes("y", "flux_{b}_templfit", "fluxerr_{b}_templfit", rows=ROW < 70)
    table = {f"{n}_dp1": c for n, c in rubin.items()} | {f"{n}_q1": c for n, c in euclid.items()}
    columns = read(table).columns
    np.testing.assert_allclose(columns["magnitude"], AB["i"])
    np.testing.assert_allclose(columns["flux:Y_E"], only(ROW < 70, flux("y", 31.4)))
    both = read(PLAIN | {"objID": IDS, "psfMag_u": AB["u"], "Kmag": VEGA["k"]}, magnitude="imag")
    np.testing.assert_allclose(both.columns["flux:K"], flux("k", 31.4), rtol=0.02)


def test_kids_is_in_ab_whatever_its_capitals_and_its_redshifts_are_no_colour():
    table = SKY | {"Z_B": ERROR, "ebv": EBV} | each("ugrizyjh", "MAG_GAAP_{B}", "MAGERR_GAAP_{B}")
    field = read(table | {"MAG_GAAP_Ks": AB["k"]})
    assert (field.photometry.system, bands_of(field)) == ("AB", "u g r i z Y J H K")
    np.testing.assert_allclose(field.columns["magnitude"], AB["i"])


@pytest.mark.parametrize(("values", "system"), [(VEGA, "Vega"), (AB, "AB")])
def test_a_system_in_doubt_is_a_warning_whose_mend_works(tmp_path, values, system):
    Table(SKY | each("zyjhk", "{B}mag", "e_{B}mag", values.get)).write(tmp_path / "c.csv")
    field = pcp.load_field(tmp_path / "c.csv")
    assert system_of(field.photometry, "z") == system and "system" in codes(field, "warning")
    np.testing.assert_allclose(field.columns["flux:K"], flux("k", 31.4), rtol=0.02)
    mend = offered(field, r"put (system = \{.*?\})")
    (tmp_path / "f.toml").write_text(f'catalog = "c.csv"\n[photometry]\n{mend}')
    again = pcp.load_field(tmp_path / "f.toml")
    assert not codes(again, "warning")
    np.testing.assert_equal(again.columns, field.columns)


def test_capitals_that_may_mean_other_filters_are_a_warning_whose_mend_works():
    table = SKY | each("gri", "{B}mag", "e_{B}mag")
    assert bands_of(read(table)) == "g r i" and "system" in codes(read(table), "warning")
    stated = {"band": "I", "color_bands": ["R", "I"]}
    field = read(table, magnitude="Imag", color=["Rmag", "Imag"], bands="none", photometry=stated)
    assert system_of(field.photometry, "I") == "Vega" and "system" not in codes(field)


def test_the_magnitude_has_the_system_of_all_the_bands():
    field = read(SKY | {"F475W": AB["g"], "F814W": AB["i"], "F850LP": AB["z"]})
    assert system_of(field.photometry, "F814W") == "AB"


def test_the_coefficients_are_schlafly_and_finkbeiners():
    published = {"u": 4.239, "g": 3.303, "r": 2.285, "i": 1.698, "z": 1.263, "K": 0.302}
    for band, value in published.items():
        assert extinction_per_reddening(band) == pytest.approx(value, rel=0.02)
    assert ab_less("Vega", "F200LP") == pytest.approx(27.336 - 26.931, abs=0.02)


@pytest.mark.parametrize("name", ["ebv", "gal_ebv", "dust_ebv", "EBV_SFD98"])
def test_a_reddening_is_applied_until_it_is_turned_off(name):
    field = read(PLAIN | {name: EBV})
    np.testing.assert_allclose(field.columns["magnitude"], AB["i"] - 1.69 * EBV, atol=0.003)
    np.testing.assert_allclose(field.columns["color"], AB["g"] - AB["i"] - 1.63 * EBV, atol=0.003)
    np.testing.assert_allclose(field.columns["flux:r"], flux("r", 31.4 + 2.27 * EBV), rtol=0.003)
    off = read(PLAIN | {name: EBV}, reddening=offered(field, r"reddening=(\w+)"))
    np.testing.assert_equal(off.columns, read(PLAIN).columns)


def test_a_blank_reddening_takes_the_one_above():
    dimming = AB["i"] - read(PLAIN | {"ebv": only(ROW != 50, EBV)}).columns["magnitude"]
    assert dimming[50] == pytest.approx(dimming[49]) != pytest.approx(dimming[51])


def test_counts_are_dereddened_too():
    table = SKY | fluxes("gi", "flux_{b}", "flux_err_{b}", 30) | {"ebv": EBV}
    columns = read(table, photometry={"zero_point": 30}).columns
    np.testing.assert_allclose(columns["magnitude"], AB["i"] - 1.69 * EBV, atol=0.003)
    np.testing.assert_allclose(columns["magnitude_error"], ERROR, rtol=0.001)


@pytest.mark.parametrize(
    ("table", "arguments"),
    [
        (SKY | {"mag_i_dered": AB["i"], "ebv": EBV}, {}),
        (
            Table(PLAIN | {"ebv": EBV}, descriptions={"imag": "Corrected for Galactic extinction"}),
            {},
        ),
        (PLAIN | {"ebv": EBV}, {"photometry": {"extinction": 0.3}}),
        (PLAIN | {"E(B-V)": EBV}, {}),
        (PLAIN | {"ebv": ROW % 5 / 10}, {}),
    ],
)
def test_a_reddening_that_is_not_applied_is_named(table, arguments):
    field = read(table, **arguments)
    np.testing.assert_allclose(field.columns["magnitude"], AB["i"])
    assert re.search(r"reddening.*'(ebv|E\(B-V\))'", " ".join(field.notices))


def test_magnitudes_stay_beside_a_depth_that_is_stated_in_them():
    curve = {"completeness": {"half": 24, "slope": 3}}
    field = read(PLAIN | {"ebv": EBV}, photometry=curve)
    np.testing.assert_allclose(field.columns["magnitude"], AB["i"])
    assert field.photometry.extinction == pytest.approx(1.69 * 0.17, abs=0.003)


def test_the_account_is_stored_and_shown_and_its_mends_work(tmp_path, run):
    more = {"u_kron_mag": AB["u"], "myFlags": ROW % 2, "gaia_id": IDS, "E(B-V)": EBV}
    Table(PLAIN | more).write(path := tmp_path / "c.csv")
    about, arrays = field_to_record(pcp.load_field(path))
    shown = dict(facts(field_from_record(json.loads(json.dumps(about)), arrays)))
    assert shown["Band g"] == "'gmag', in 100% of the rows; AB, as is usual"
    assert [shown[f"Unused {k}"] for k in ("photometry", "flags", "ids", "reddening")] == [*more]
    mends = "bands=u_kron_mag,gmag,rmag,imag,id=gaia_id,reddening=E(B-V)"
    mended = pcp.load_field(path, columns=mends, select="myFlags == 0")
    assert not mended._account["unused"] and bands_of(mended) == "u g r i"
    assert mended.columns["magnitude"][0] == pytest.approx(AB["i"][0] - 1.69 * 0.15, abs=0.003)


def test_ids_that_count_within_a_brick_or_a_file_are_made_unique(tmp_path):
    table = SKY | {"objid": ROW % 50, "image": ROW // 50}
    assert read(table | {"brickid": 300 + ROW // 50}).ids[[0, 50]].tolist() == ["300_0", "301_0"]
    mend = offered(read(table), r"id=(IMAGE,\w+)").lower().split(",")
    assert len(set(read(table, id=mend).ids)) == N
    for name, rows in (("a", ROW < 50), ("b", ROW >= 50)):
        Table(SKY | {"label": ROW % 50})[rows].write(tmp_path / f"{name}.parquet")
    assert pcp.load_field(tmp_path).ids[[0, 50]].tolist() == ["a_0", "b_0"]
    survey = open_wide(tmp_path, Reading(distance="20 Mpc"), None)
    assert survey.coverage.catalogue.read(survey.folder.parts[1], range(50))[0].ids[0] == "b_0"


def test_romans_repeats_are_named_with_the_selection_that_drops_them():
    table = SKY | {"psf_f158_flux": flux("h", 31.4), "flagged_spatial_id": IDS + (SOUTH << 59)}
    assert len(read(table, select=offered(read(table), r'--select "(.*?)"'))) == 80


def test_positions_under_one_name_that_differ_are_told_by_their_numbers(tmp_path):
    rows = [f"{a},{d},54.5,-35" for a, d in zip(RA, DEC, strict=True)]
    (tmp_path / "c.csv").write_text("\n".join(["ra,dec,ra,dec", *rows]))
    with pytest.raises(pcp.InputError, match="col1 or col3"):
        pcp.load_field(tmp_path / "c.csv")
    field = pcp.load_field(tmp_path / "c.csv", columns="ra=col1,dec=col2")
    np.testing.assert_allclose(field.columns["ra"], RA)
