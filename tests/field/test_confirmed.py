"""Confirmed GCs and the bands' shifts reach a field, and stay with it."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from astropy.table import Table

import pcpjax as pcp
from pcpjax._field.fieldfile import split_fields
from pcpjax._field.record import field_from_record, field_to_record
from pcpjax._options import Reading
from pcpjax._survey.matching import Match
from pcpjax._survey.union import Union
from pcpjax._wide.sorting import sort_parts
from pcpjax._wide.survey import open_wide

ROWS = [3, 10, 11]


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ra, dec, faint = np.random.default_rng(0).uniform(0, 0.05, (3, 60))
    table = Table({"id": np.arange(60) + 1, "ra": 50 + ra, "dec": dec, "chip": np.arange(60) // 30})
    table["Vmag"], table["Imag"] = 24 + 20 * faint, 23 + 20 * faint
    table.write("all.csv")
    # Its own numbers are ids of other sources.
    Table({"id": [1, 2, 3], "ra": table["ra"][ROWS] + 1e-4, "dec": dec[ROWS]}).write("gcs.csv")
    return table


def confirmed_rows(field):
    return field.rows[field.columns["confirmed"] == 1].tolist()


def test_positions_come_before_ids_unless_the_id_is_named(table):
    field = pcp.load_field("all.csv", confirmed="gcs.csv")
    assert confirmed_rows(field) == ROWS and "confirmed" in {one.code for one in field.notices}
    by_id = pcp.load_field("all.csv", confirmed="gcs.csv", columns={"confirmed.id": "id"})
    assert confirmed_rows(by_id) == [0, 1, 2]
    assert "confirmed" not in pcp.load_field("all.csv").columns


def test_python_takes_ids_and_flat_positions(table):
    assert confirmed_rows(pcp.Field.from_table(table, confirmed=[4, 11, 12])) == ROWS
    x, y = table["ra"], table["dec"]
    assert confirmed_rows(pcp.Field(x, y, confirmed={"x": x[ROWS], "y": y[ROWS]})) == ROWS


def test_a_list_that_matches_nothing_is_refused_but_a_part_may_have_none(table):
    with pytest.raises(pcp.InputError, match="none of its 1 GCs"):
        pcp.load_field("all.csv", confirmed={"ra": [10.0], "dec": [0.0]})
    parts = split_fields("all.csv", "chip", confirmed="gcs.csv")
    assert [confirmed_rows(make()) for _, make in parts] == [ROWS, []]


def test_both_are_read_from_a_field_file_and_stored(table, tmp_path):
    text = 'catalog = "all.csv"\nconfirmed = "gcs.csv"\n[photometry]\nband_shifts = { %s = 0.05 }'
    (path := tmp_path / "field.toml").write_text(text % "I")
    about, arrays = field_to_record(pcp.load_field(path))
    stored = field_from_record(json.loads(json.dumps(about)), arrays)
    assert confirmed_rows(stored) == ROWS and stored.photometry.band_shifts == {"I": 0.05}
    assert "band_shifts" not in field_to_record(pcp.load_field("all.csv"))[0]["photometry"]
    for band, words in (("g", "bands are I, V"), ("I = true, V", "magnitudes for each band")):
        path.write_text(text % band)
        with pytest.raises(pcp.InputError, match=words):
            pcp.load_field(path)


def test_joined_images_keep_what_either_confirms(table):
    union = Union(pcp.Field.from_table(table[:11], name="a"))
    second = pcp.Field.from_table(table, confirmed="gcs.csv", name="b")
    union.add(second, Match(np.zeros(2), np.arange(11), np.arange(11)))
    assert np.flatnonzero(union.columns["confirmed"]).tolist() == ROWS


def test_a_part_of_a_folder_is_matched_as_it_is_read(table, tmp_path):
    (folder := tmp_path / "parts").mkdir()
    table.write(folder / "a.fits")
    survey = open_wide(folder, Reading(distance="20 Mpc", confirmed="gcs.csv"), None)
    catalogue = survey.coverage.catalogue
    (read,) = catalogue.read(survey.folder.parts[0], range(60))
    found = catalogue.with_values(read.values, read.ids).values["columns"]["confirmed"]
    assert np.flatnonzero(found).tolist() == ROWS


def test_a_folders_matches_are_counted_once_it_is_sorted(table, tmp_path, caplog):
    (folder := tmp_path / "parts").mkdir()
    table[:10].write(folder / "a.fits")
    table[10:].write(folder / "b.fits")

    def run(title, work, jobs):
        return {place: work(*job) for place, job in enumerate(jobs)}, {}

    def sort(confirmed):
        survey = open_wide(folder, Reading(distance="20 Mpc", confirmed=confirmed), None)
        workers = SimpleNamespace(folder=tmp_path, run=run)
        return sort_parts(survey.coverage.catalogue, survey.folder.parts, workers)

    sort("gcs.csv")
    assert "3 of the 3 confirmed" in caplog.text
    with pytest.raises(pcp.InputError, match="none of its 1 GCs"):
        sort([999])


def test_a_range_beyond_any_angular_distance_is_refused_for_that(table):
    with pytest.raises(pcp.InputError, match="angular-diameter"):
        pcp.load_field("all.csv", distance="2-20 Gpc")
