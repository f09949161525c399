"""One locus for the fields that share their bands and their distance.

A small field holds too few hosts to place the locus. So each such field is scanned once, one locus
is fitted to the hosts of them all, and that is the prior of each field's own. A field whose hosts
contradict it starts from the spectra instead.
"""

import zlib
from collections import defaultdict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.photometry import expected_turnover
from pcpjax._learning.groups import Groups, find_groups
from pcpjax._learning.photometry_learning import Shared, take_sample
from pcpjax._photometry.axes import axes_of, uses_photometry
from pcpjax._photometry.locus_fit import pool_loci
from pcpjax._photometry.sample import Sample
from pcpjax._photometry.selection_fit import learn_selection
from pcpjax._sky.velocities import fit_velocity_field

_MOST_FIELDS, _MOST_SOURCES = 24, 100_000  # that are learned from


def group_alike(fields: Sequence[Field]) -> list[list[Field]]:
    """Return the groups of several fields whose GCs should look alike.

    Each is in an order that mixes the fields, and that another field's coming hardly changes.
    A field with a range of distances is in none, as its hosts may lie at any of them.
    """
    groups: dict[Hashable, list[Field]] = defaultdict(list)
    for field in sorted(fields, key=lambda field: zlib.crc32(field.name.encode())):
        has_one_distance = not field.frame.distance_range
        if uses_photometry(field) and has_one_distance and len(field) <= _MOST_SOURCES / 2:
            groups[_describe_photometry(field)].append(field)
    return [group for group in groups.values() if len(group) > 1]


def choose_training(group: Sequence[Field]) -> Sequence[Field]:
    """Return the fields of a group that its locus is fitted to."""
    sources = np.cumsum([len(field) for field in group[:_MOST_FIELDS]])
    return group[: int(np.sum(sources <= _MOST_SOURCES))]


def share_locus(group: Sequence[Field]) -> dict[str, Shared]:
    """Return, by each field's name, what the others say of its locus."""
    scans = {}
    for field in choose_training(group):
        with suppress(InputError):  # the field's own scan reports it
            scans[field.name] = _scan_once(field)
    if not scans:
        return {}
    samples = [sample for sample, _ in scans.values()]
    pooled = sum(len(sample.field) for sample in samples)
    trainings = [one.training(found.groups, found.weights, pooled) for one, found in scans.values()]
    *own, other = pool_loci(samples[0].spectra, samples[0].prior, trainings)
    return {field.name: Shared(other) for field in group} | {
        name: Shared(prior, *scans[name]) for name, prior in zip(scans, own, strict=True)
    }


def _describe_photometry(field: Field) -> Hashable:
    axes, photometry = axes_of(field), field.photometry
    return (
        (*(axis.key for axis in axes.each), axes.reference, axes.is_log, photometry.color_bands),
        (photometry.band, expected_turnover(field)),
        tuple(sorted((photometry.band_shifts or {}).items())),
    )


def _scan_once(field: Field) -> tuple[Sample, Groups]:
    sample = take_sample(field, learn_selection(field, expected_turnover(field))[0])
    fit, _ = sample.fit_locus([], np.ones(len(field)), [sample.prior])
    model = replace(sample.fit_mixture(fit), velocities=fit_velocity_field(field.columns))
    # It is not levelled, as this locus has seen no host, and would draw the pooled one to itself.
    return sample, find_groups(sample.field, model, None)
