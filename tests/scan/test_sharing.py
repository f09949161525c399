"""Fields that share their bands and distance share a locus."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import pcpjax as pcp
from pcpjax._field.field import replace as changed
from pcpjax._learning import sharing
from pcpjax._models.sky import learning
from tests.support import skies

SHIFT = -0.2  # to the blue, as a red one is partly put down to red GCs


def shifted(name, seed, hosts, shift=SHIFT):
    table = skies.catalog(hosts, free=5, contaminants=120, seed=seed)
    table["F475W"] += shift
    table.remove_columns(["ra", "dec"])
    return changed(skies.field(table), name=name)


@cache
def fields():
    """Three with a host each, and one with none."""
    host = skies.host(skies.DWARF, 25, 1.5)
    return [*(shifted(f"host {k}", k, [host]) for k in range(3)), shifted("empty", 3, [])]


@cache
def shared():
    return sharing.share_locus(fields())


def shift_of(field, taught=None):
    return learning.assess(field, taught).source_model.band_shifts()["color"]


def test_a_field_with_no_host_takes_the_locus_of_the_others():
    empty = fields()[-1]
    assert shift_of(empty) > SHIFT / 2
    assert shift_of(empty, shared()["empty"]) == pytest.approx(SHIFT, abs=0.07)


def test_a_field_is_not_taught_by_its_own_hosts_twice():
    taught = sharing.share_locus([fields()[0], fields()[-1]])
    shifts = {name: own.prior.means[0] - own.prior.means[1] for name, own in taught.items()}
    assert shifts["host 0"] > SHIFT / 2 > shifts["empty"]


def test_a_field_whose_hosts_lie_far_from_the_others_keeps_its_own_locus():
    odd = shifted("odd", 5, [skies.host(skies.GIANT, 300, 4.0)], SHIFT + 0.7)  # past the red GCs
    alone = shift_of(odd)
    assert alone > 0.15
    among = sharing.share_locus([*fields()[:2], odd])["odd"]
    for taught in (among, sharing.Shared(shared()["empty"].prior)):
        assert shift_of(odd, taught) == pytest.approx(alone, abs=0.05)


def test_other_bands_and_other_distances_share_nothing():
    first, second, third, fourth = fields()
    third = changed(third, photometry=replace(third.photometry, color_bands=("F606W", "F814W")))
    fourth = changed(fourth, photometry=replace(fourth.photometry, turnover=24.0))
    (group,) = sharing.group_alike([first, second, third, fourth])
    assert {field.name for field in group} == {first.name, second.name}


def test_fields_with_a_range_of_distances_share_nothing():
    table = skies.catalog([], free=5, contaminants=120, seed=0)
    table.keep_columns(["ra", "dec", "F814W", "F475W"])

    def group(distance):
        fields = [pcp.Field.from_table(table, name=name, distance=distance) for name in "ab"]
        return sharing.group_alike(fields)

    assert group("75 Mpc") and not group("30-100 Mpc")


def test_kept_fields_are_scanned_again_when_another_has_taught_their_locus(tmp_path, caplog):
    def scan(own):
        caplog.clear()
        with caplog.at_level(logging.WARNING, "pcpjax"):
            found = pcp.scan(own, tmp_path, progress=False, report=False)
        (tmp_path / "survey.nc").unlink()  # as if the run had been interrupted
        return np.sort(found.candidates["probability"]), "kept from an earlier" in caplog.text

    first, _ = scan(fields()[2:])
    again, is_kept = scan(fields()[:1:-1])
    assert is_kept
    assert again == pytest.approx(first)
    assert not scan(fields()[1:])[1]
