import csv
import io

import numpy as np
import pytest
from astropy.coordinates import SkyCoord
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from regions import Regions

import pcpjax as pcp
from pcpjax._output import formats
from tests.support import fields

HOSTILE = '=1+1"},\n<b>#é$\\frac$'


@pytest.mark.parametrize(("kind", "suffix"), formats.TABLE_SUFFIXES.items())
def test_tables_read_back_with_units_and_descriptions(result, tmp_path, kind, suffix):
    result.save(tmp_path, report=False, table_format=kind)
    candidates, members = (
        Table.read(tmp_path / f"{name}.{suffix}") for name in ("candidates", "members")
    )
    assert np.allclose(candidates["probability"], result.candidates["probability"])
    assert members["host"][-1] == "candidate 1"
    if kind != "csv":
        assert (candidates["radius"].unit, candidates["ra"].unit) == ("kpc", "deg")
        assert all(column.description for column in candidates.itercols())


def test_regions_and_the_image_lie_on_the_candidate(result, tmp_path):
    result.save(tmp_path, report=False)
    first, regions = result.candidates[0], Regions.read(tmp_path / "candidates.reg")
    place = SkyCoord(first["ra"], first["dec"], unit="deg")
    assert len(regions) == len(result.candidates)
    assert regions[0].center.separation(place).arcsec < 0.01
    assert regions[0].radius.to_value("arcsec") == pytest.approx(2.28 / 0.36361, rel=1e-3)
    values, header = fits.getdata(tmp_path / "intensity.fits", header=True)
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    flat = WCS(header, key="A").wcs_pix2world(column, row, 0)
    assert np.allclose(flat, [first["x"], first["y"]], atol=0.3)
    assert (
        WCS(header)
        .pixel_to_world(column, row)
        .separation(SkyCoord(*fields.on_sky(*flat), unit="deg"))
        .arcsec
        < 0.1
    )


def test_without_a_sky_regions_are_in_pixels_and_a_name_stays_text(tmp_path):
    table = fields.catalog()
    result = pcp.fit(pcp.Field(table["x"], table["y"], window=fields.BOX, name=HOSTILE), ess=10)
    result.save(tmp_path, report=False)
    assert Regions.read(tmp_path / "candidates.reg")[0].center.x + 1 == pytest.approx(
        result.candidates["x"][0]
    )
    assert fits.getval(tmp_path / "intensity.fits", "OBJECT") == '=1+1"}, <b>#\\xe9$\\frac$'
    assert pcp.load(tmp_path).field.name == HOSTILE


def test_text_in_a_table_is_no_formula_and_no_new_row():
    files = formats.table_files(
        {"t": Table({"field": [HOSTILE, "#1"], "n": [-1, 2]})}, "csv", "fits", "votable"
    )
    assert list(csv.reader(io.StringIO(files["t.csv"].decode())))[1] == [
        "'" + HOSTILE.replace("\n", " "),
        "-1",
    ]
    assert len(Table.read(io.BytesIO(files["t.fits"]))) == 2
    assert len(Table.read(files["t.ecsv"].decode(), format="ascii.ecsv")) == 2
