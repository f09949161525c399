"""One fit, from a field to a finished tree."""

import time
from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np
import xarray as xr

from pcpjax._analysis.existence import existence
from pcpjax._analysis.membership import membership
from pcpjax._analysis.peaks import find_peaks
from pcpjax._analysis.udg_sample import UDGSample
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.limits import MOST_EDGES_IN_A_FIT, MOST_POINTS_IN_A_FIT
from pcpjax._field.record import encoded
from pcpjax._field.window import edges
from pcpjax._files import write_files
from pcpjax._fit import record
from pcpjax._fit.context import Context
from pcpjax._fit.draws import Draws, as_parameters
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.marks import derive_columns, make_setup
from pcpjax._fit.sampling import Run, sample
from pcpjax._fit.settings import Settings
from pcpjax._fit.store import CHECKPOINT, tree_bytes
from pcpjax._fit.summary import finish
from pcpjax._fit.tables import candidate_table, member_table
from pcpjax._model.marks import Mark
from pcpjax._model.setup import Setup
from pcpjax._sampler.devices import default_chains


def run_fit(
    field: Field,
    settings: Settings,
    context: Context,
    own_marks: Sequence[Mark] = (),
    earlier: xr.DataTree | None = None,
) -> Fitted:
    """Fit a field, or go on from `earlier`: a checkpoint or a finished fit of the same field."""
    started = time.perf_counter()
    check_size(field)
    if settings.model == "lgcp":
        if earlier is not None:
            raise InputError(
                "An LGCP fit cannot be resumed or extended. Fit it afresh, with --overwrite."
            )
        from pcpjax._fit.lgcp import run_lgcp

        return Fitted(run_lgcp(field, settings, context))
    if earlier is None:
        settings = replace(settings, chains=settings.chains or default_chains())
        context.report("Preparing", 0.0)
        derived, notices = derive_columns(field, settings.marks, settings.color_trend)
    else:
        settings = _settings_to_resume(earlier, field, settings)
        derived, notices = (
            record.get_arrays(earlier, "constant_data"),
            record.get_json(earlier, "notices"),
        )
    setup = make_setup(field, settings.marks, own_marks, derived, context.sizes)
    notices = list(dict.fromkeys(field.notices + notices + setup.notices))
    context.announce(notices)
    tree = record.new_tree(field, settings, derived, notices)
    record.put_json(tree, priors=encoded(setup.stated_priors))
    if earlier is not None and earlier.attrs["priors"] != tree.attrs["priors"]:
        raise _cannot_resume("the priors")

    def keep(run: Run) -> None:
        assert context.checkpoints is not None
        record.put_run(tree, run, field)
        write_files(context.checkpoints, {CHECKPOINT: tree_bytes(tree)})

    previous = None if earlier is None else record.get_run(earlier)
    run, state = sample(setup, settings, context, previous, keep if context.checkpoints else None)
    context.report("Finding candidates", 1.0)
    record.put_run(tree, run, field)
    draws = run.pieces[0]
    _add_tables(tree, setup, draws, derived)
    before = previous.compile_seconds + previous.sampling_seconds if previous else 0.0
    seconds = {"compile": run.compile_seconds, "sampling": run.sampling_seconds}
    finish(
        tree,
        state,
        seconds | {"total": before + time.perf_counter() - started},
        existence(draws["n_udg"], draws["expected_udgs"], setup.environment_priors["expected_udgs"])
        | {"n_udg": float(draws["n_udg"].mean()), "capacity": run.state["active"].shape[-1]},
        context,
    )
    return Fitted(tree, own_marks)


def check_size(field: Field) -> None:
    for count, most, what in (
        (len(field), MOST_POINTS_IN_A_FIT, "GCs"),
        (len(edges(field.window.shape)), MOST_EDGES_IN_A_FIT, "window vertices"),
    ):
        if count > most:
            raise InputError(
                f"{count:,} {what} are more than the {most:,} that one fit takes. Use 'pcpjax "
                "survey', which cuts a wide field into tiles, or simplify the input."
            )


def _add_tables(tree: xr.DataTree, setup: Setup, draws: Draws, derived: Draws) -> None:
    field, udgs = setup.field, UDGSample.of(draws)
    peaks = find_peaks(udgs, setup)
    parameters = as_parameters(setup, draws)
    labels = np.zeros((udgs.n_draws, parameters.active.shape[-1]), np.int32)
    for label, peak in enumerate(peaks, start=1):
        labels[udgs.draw[peak.udgs], udgs.slot[peak.udgs]] = label
    shares = membership(setup, parameters, labels.reshape(parameters.active.shape), len(peaks))
    record.put_table(tree, "candidates", candidate_table(field, udgs, peaks, shares))
    record.put_table(tree, "members", member_table(field, shares, derived))


def _settings_to_resume(earlier: xr.DataTree, field: Field, settings: Settings) -> Settings:
    """The settings to go on with. Only how long to run may differ from before."""
    before = Settings(**record.get_json(earlier, "settings"))
    settings = replace(settings, chains=settings.chains or before.chains)
    for name, value in asdict(before).items():
        if name not in ("ess", "max_draws") and value != getattr(settings, name):
            raise _cannot_resume(f"the settings ({name} was {value!r})")
    now = record.new_tree(field, settings, {}, [])
    if now.attrs["precision"] != earlier.attrs["precision"]:
        raise _cannot_resume(f"the settings (it ran in {record.get_json(earlier, 'precision')})")
    if record.fingerprint(now) != record.fingerprint(earlier):
        raise _cannot_resume("the data (catalogue, window, galaxies or priors)")
    return settings


def _cannot_resume(what: str) -> InputError:
    return InputError(
        f"Cannot resume: {what} have changed since that run. Undo the change, or start afresh "
        "with --overwrite."
    )
