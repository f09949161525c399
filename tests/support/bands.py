"""Small catalogues in many bands, from the mock that shares no code with the model."""

from dataclasses import replace
from functools import cache

import numpy as np

from benchmarks.band_mock import many_band_mock
from benchmarks.bands import field_of
from pcpjax._photometry.model import normalise
from pcpjax._photometry.sample import Sample
from pcpjax._photometry.selection_fit import learn_selection
from pcpjax._sky.source_model import Emitted


@cache
def sample():
    field = field_of(many_band_mock(0, degrees=0.15, hosts=2))
    return Sample(field, replace(learn_selection(field, 23.7)[0], colors=None), 0.0)


@cache
def source_model(depths=(0.0,)):
    """With blanks and understated errors, normalised over a large catalogue of its own."""
    fit, _ = sample().fit_locus([], np.zeros(len(sample().field)), [sample().prior])
    model = sample().fit_mixture(fit)
    means, covariances = (part.copy() for part in model.locus)
    covariances[:, -1], covariances[:, :, -1] = 0, 0
    means[:, -1], covariances[:, -1, -1] = -0.6, 0.1
    model = replace(
        model,
        selection=replace(model.selection, depths=depths),
        locus=model.locus._replace(means=means, covariances=covariances),
        error_scale=1.2,
        absent=np.array([0.3, 0, 0.1, 0, 0.2]),
        bounds=np.outer([-1e3, 1e3], np.ones(5)),
    )
    rng, number = np.random.default_rng(0), 100_000
    is_gc, depth = np.arange(number) % 2 == 0, rng.choice(depths, number)
    emitted = Emitted(is_gc, np.zeros(number), np.full(number, model.red_fraction), depth)
    seen, columns = model.observe(rng, emitted)
    columns = {name: column[seen] for name, column in columns.items()}
    model = replace(model, gcs=np.sum(seen & is_gc), contaminants=np.sum(~is_gc), fitted=np.inf)
    return normalise(model, model.score(columns), model.measurements(columns))
