"""One fit, from a field to a finished tree."""

import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._analysis.existence import existence
from pcpjax._analysis.membership import membership
from pcpjax._analysis.peaks import find_peaks
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.record import encoded
from pcpjax._fit.context import Context
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.model import Model
from pcpjax._fit.resuming import as_it_was_read, cannot_resume, settings_to_resume
from pcpjax._fit.sampling import sample
from pcpjax._fit.summary import finish
from pcpjax._fit.tables import PosteriorSummary
from pcpjax._geometry.limits import MOST_EDGES_IN_A_FIT, MOST_POINTS_IN_A_FIT
from pcpjax._geometry.window import edges
from pcpjax._process.marks import Mark
from pcpjax._process.setup import Draws, Setup
from pcpjax._result import record
from pcpjax._result.checkpoint import Run
from pcpjax._result.draws import thinned_for_membership
from pcpjax._result.settings import Settings
from pcpjax._result.store import CHECKPOINT, tree_bytes
from pcpjax._sampler.devices import default_chains


def run_fit(
    model: Model,
    field: Field,
    settings: Settings,
    context: Context,
    custom_marks: Sequence[Mark] = (),
    earlier: xr.DataTree | None = None,
) -> Fitted:
    """Fit a field, or go on from `earlier`: a checkpoint or a finished fit of the same field."""
    _check_size(field)
    # A stored run that has its repeats goes on with them.
    if earlier is None or len(record.get_field(earlier)) != len(field):
        field = model.density.clean(field)
    if earlier is not None:
        model.density.check_resumable(record.get_estimates(earlier))
    if model.sampler:
        tree = model.sampler(field, settings, context)
        record.put_json(tree, model_version=model.density.version)
        return Fitted(tree, model)
    tree = _run_cluster_process(model, field, settings, context, custom_marks, earlier)
    return Fitted(tree, model, custom_marks)


def _run_cluster_process(
    model: Model,
    field: Field,
    settings: Settings,
    context: Context,
    custom_marks: Sequence[Mark],
    earlier: xr.DataTree | None,
) -> xr.DataTree:
    started, density = time.perf_counter(), model.density
    if earlier is None:
        settings = replace(settings, chains=settings.chains or default_chains())
        context.report("Preparing", 0.0)
        context.announce(density.field_notices(field))  # first, as they may explain an error
        if context.whole and model.tiling:
            estimates = model.tiling.learn_part(field, context.whole)
        else:
            estimates = density.learn(field, settings)
    else:
        field = as_it_was_read(field, record.get_field(earlier))
        settings = settings_to_resume(earlier, field, settings, density.reads)
        estimates = record.get_estimates(earlier)
    estimates = replace(estimates, model_version=density.find_version(estimates))
    setup = density.setup(field, settings, estimates, custom_marks, context.sizes)
    estimates = replace(estimates, notices=density.notices(field, estimates, setup))
    said = density.field_notices(field) if earlier is None else []
    context.announce(notice for notice in estimates.notices if notice not in said)
    tree = record.new_tree(field, settings, estimates)
    record.put_json(tree, priors=encoded(setup.stated_priors))
    if earlier is not None and earlier.attrs["priors"] != tree.attrs["priors"]:
        raise cannot_resume("the priors")

    def keep(run: Run) -> None:
        assert context.checkpoints is not None
        record.put_run(tree, run, field)
        context.checkpoints.write({CHECKPOINT: tree_bytes(tree)})

    previous = None if earlier is None else record.get_run(earlier)
    run, state = sample(setup, settings, context, previous, keep if context.checkpoints else None)
    context.report("Finding candidates", 1.0)
    record.put_run(tree, run, field)
    draws = run.pieces[0]
    found = _summarise_posterior(setup.given_draws(draws), draws, density.list_clusters(draws))
    candidates, members = model.presentation.tables(found, estimates)
    record.put_table(tree, "candidates", candidates)
    record.put_table(tree, "members", members)
    doubts = model.presentation.doubts(found, candidates)
    context.announce(doubt for doubt in doubts if doubt not in estimates.notices)
    before = previous.compile_seconds + previous.sampling_seconds if previous else 0.0
    seconds = {"compile": run.compile_seconds, "sampling": run.sampling_seconds}
    cluster = model.presentation.cluster
    finish(
        tree,
        state,
        seconds | {"total": before + time.perf_counter() - started},
        existence(draws["n_udg"], draws["expected_udgs"], setup.number_priors[0], cluster)
        | {"n_udg": float(draws["n_udg"].mean()), "capacity": run.state["active"].shape[-1]},
        context,
        doubts,
    )
    return tree


def _check_size(field: Field) -> None:
    for count, most, what in (
        (len(field), MOST_POINTS_IN_A_FIT, "GCs"),
        (len(edges(field.window.shape)), MOST_EDGES_IN_A_FIT, "window vertices"),
    ):
        if count > most:
            raise InputError(
                f"{count:,} {what} are more than the {most:,} that one fit takes. Use 'pcpjax "
                "survey', which cuts a wide field into tiles, or simplify the input."
            )


def _summarise_posterior(setup: Setup, draws: Draws, clusters: ClusterSample) -> PosteriorSummary:
    peaks = find_peaks(clusters, setup)
    parameters, stride = thinned_for_membership(setup, draws)
    labels = np.zeros((clusters.n_draws, parameters.active.shape[-1]), np.int32)
    galaxies = [-1 - int(clusters.slot[peak.clusters[0]]) for peak in peaks]
    for label, (peak, galaxy) in enumerate(zip(peaks, galaxies, strict=True), start=1):
        if galaxy < 0:
            labels[clusters.draw[peak.clusters], clusters.slot[peak.clusters]] = label
    by_chain = labels.reshape(*draws["n_udg"].shape, -1)
    shares = membership(setup, parameters, by_chain[:, ::stride], len(peaks))
    for place, galaxy in enumerate(galaxies):
        if galaxy >= 0:
            shares.candidates[place] = shares.galaxies[galaxy]
            shares.candidates_if_real[place] = np.minimum(
                shares.galaxies[galaxy] / peaks[place].probability, 1
            )
    # The galaxies come first, and no probability can tell which of them is the surest.
    order = np.argsort(np.where(np.less(galaxies, 0), np.inf, -shares.gains), kind="stable")
    shares = shares._replace(
        candidates=shares.candidates[order], candidates_if_real=shares.candidates_if_real[order]
    )
    ranked = [peaks[place] for place in order]
    return PosteriorSummary(setup, draws, clusters, ranked, np.array(galaxies, int)[order], shares)
