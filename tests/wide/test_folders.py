"""Folders as catalogues. `imported` was written from its CSV by hats-import 0.11.1."""

import shutil
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from astropy.table import MaskedColumn, Table
from pyarrow import parquet

import pcpjax as pcp
from pcpjax._options import Reading
from pcpjax._reading.columns.selection import bounds_of, named_in, selected
from pcpjax._reading.readers import read_table
from pcpjax._reading.readers.folders import open_folder
from pcpjax._reading.readers.pieces import count_rows, read_piece, wanted_rows
from pcpjax._wide.survey import open_wide

IMPORTED = Path(__file__).parent / "imported"
SOURCES = IMPORTED.with_name("imported_sources.csv")
TABLE = Table.read(SOURCES)


def assert_same_sources(path):
    field, right = pcp.load_field(path), pcp.load_field(SOURCES, columns={"id": "objectId"})
    order = np.argsort(field.ids)
    assert field.ids[order].tolist() == right.ids.tolist()
    for name, values in right.columns.items():
        np.testing.assert_allclose(field.columns[name][order], values)
    return field


@pytest.mark.parametrize("inner", ["", "mock", "mock/dataset"])
def test_what_hats_imported_is_read_back_once(inner):
    assert_same_sources(IMPORTED / inner)


@pytest.mark.parametrize("inner", ["", "mock"])
def test_the_margin_cache_is_found(inner):
    folder = open_folder(IMPORTED / inner)
    assert folder.margin_arcsec == 600
    assert [part.pixel for part in folder.margins] == [(6, 19456 + k) for k in range(4)]


def test_a_margin_is_no_catalogue():
    with pytest.raises(pcp.InputError, match="HATS's margin table"):
        pcp.load_field(IMPORTED / "mock_10arcmin")


def test_a_missing_or_damaged_part_is_named(tmp_path):
    part = next(shutil.copytree(IMPORTED / "mock", tmp_path / "c").rglob("Npix=19457.parquet"))
    part.write_bytes(part.read_bytes()[:900])
    with pytest.raises(pcp.InputError, match=r"Npix=19457\.parquet: .*damaged"):
        pcp.load_field(tmp_path / "c")
    part.unlink()
    with pytest.raises(pcp.InputError, match=r"Npix=19457\.parquet: .*not there"):
        pcp.load_field(tmp_path / "c")


@pytest.mark.parametrize("suffix", ["parquet", "fits", "fits.gz"])
def test_any_folder_of_parts(tmp_path, suffix):
    (tmp_path / "tract=1").mkdir()
    for k, name in enumerate(["a", "b", "tract=1/a"]):
        TABLE[k::3].write(tmp_path / f"{name}.{suffix}")
    (tmp_path / "known.csv").write_text("ra,dec\n0,1\n")
    assert "such as known.csv" in " ".join(assert_same_sources(tmp_path).notices)


def test_parts_in_other_units_are_refused(tmp_path):
    for name, unit in (("a", "mag"), ("b", "mmag")):
        Table(TABLE, units={"i_psfMag": unit}).write(tmp_path / f"{name}.fits")
    with pytest.raises(pcp.InputError, match=r"'mmag' in b\.fits, but 'mag' in a\.fits"):
        pcp.load_field(tmp_path)


@pytest.mark.parametrize("kind", ["arrow", "parquet", "fits"])
def test_a_piece_is_those_rows_and_columns_of_the_whole(tmp_path, kind):
    table = Table(TABLE, units={"i_psfMag": "mag"})
    table["aper"] = np.arange(600.0).reshape(-1, 2)
    if kind == "arrow":
        columns = {name: list(table[name].value) for name in table.colnames}
        parquet.write_table(pa.table(columns), path := tmp_path / "t.parquet", row_group_size=70)
    else:
        table["objectId"] = MaskedColumn(table["objectId"], mask=np.arange(300) == 101)
        table.write(path := tmp_path / f"t.{kind}")
    names, whole = ["objectId", "i_psfMag", "aper[1]"], read_table(path)
    piece = read_piece(path, None, names, range(100, 220))
    assert count_rows(path, None) == 300
    assert "coord_ra" not in piece.names
    for name in names:
        assert (piece.text(name), piece.unit(name)) == (whole.text(name)[100:220], whole.unit(name))


@pytest.mark.parametrize(
    ("condition", "skips"),
    [
        ("22 < I_PSFMAG <= 23 and g_psfMag > -1", True),
        ("-24 < -i_psfMag", False),
        ("i_psfMag == 24.986", True),
        ("not i_psfMag > 22", False),
        ("i_psfMag < 22 or g_psfMag > 25", False),
    ],
)
def test_a_selection_skips_only_row_groups_that_it_rules_out(tmp_path, condition, skips):
    ordered = TABLE[np.argsort(TABLE["i_psfMag"])]
    columns = {name: ordered[name].value for name in ordered.colnames}
    parquet.write_table(pa.table(columns), path := tmp_path / "t.parquet", row_group_size=20)
    whole = read_table(path)
    read = {
        row for run in wanted_rows(path, range(300), bounds_of(whole, condition)) for row in run
    }
    assert set(np.flatnonzero(selected(whole, condition))) <= read
    assert (len(read) < 150) == skips
    assert "i_psfMag" in named_in(whole, condition)


def test_a_cut_list_of_partitions_is_refused_until_the_count_is_removed(tmp_path):
    listing = shutil.copytree(IMPORTED / "mock", tmp_path / "c") / "partition_info.csv"
    listing.write_text("\n".join(listing.read_text().splitlines()[:2]))
    with pytest.raises(pcp.InputError, match="hats_nrows is 300"):
        pcp.load_field(tmp_path / "c")
    for file in listing.parent.glob("*properties"):
        file.write_text(file.read_text().replace("hats_nrows", "#"))
    assert 0 < len(pcp.load_field(tmp_path / "c")) < 300


def test_a_partitions_column_can_be_selected_in_pieces_too(tmp_path):
    for tract in (1, 2):
        (tmp_path / f"tract={tract}").mkdir()
        TABLE[tract::3].write(tmp_path / f"tract={tract}" / "a.parquet")
    survey = open_wide(tmp_path, Reading(distance="20 Mpc", select="tract == 2"), None)
    read = [survey.coverage.catalogue.read(part, range(100)) for part in survey.folder.parts]
    assert [sum(len(run.rows) for run in runs) for runs in read] == [0, 100]
