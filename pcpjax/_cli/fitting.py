"""`pcpjax fit` and `pcpjax demo`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from pcpjax._cli import shared
from pcpjax._cli.compilation_cache import use_compilation_cache
from pcpjax._options import Outputs, Reading, Sampling, keywords

if TYPE_CHECKING:
    from pcpjax._models import Request


@shared.with_flags
def fit(
    source: shared.Input,
    folder: shared.Folder = Path("out"),
    *,
    marks: shared.MarkNames = "none",
    color_trend: shared.ColorTrend = "gp",
    reading: Reading = Reading(),
    model: shared.Model = "pcp",
    sampler: Annotated[
        str, Option(metavar="KIND", help="fast, or paper for the paper's proposals.")
    ] = "fast",
    sampling: Sampling = Sampling(),
    resume: Annotated[
        bool, Option("--resume", help="Go on from a checkpoint, or extend a finished fit.")
    ] = False,
    overwrite: shared.Overwrite = False,
    outputs: Outputs = Outputs(),
) -> None:
    """Search one field for UDGs."""
    from pcpjax._models import make_request

    request = make_request(model, marks, color_trend, sampler=sampler, **keywords(sampling))
    advice = "Run the same command with --resume to go on."
    _run_fit(source, folder, reading, request, outputs, resume, overwrite, advice)


def _run_fit(
    source: Path,
    folder: Path,
    reading: Reading,
    request: "Request",
    outputs: Outputs,
    resume: bool,
    overwrite: bool,
    advice: str,
) -> None:
    """Fit and print. `advice` says how to go on from a checkpoint."""
    from pcpjax._api.fit_folder import fit_in_folder
    from pcpjax._cli.printing import print_result, print_whereabouts
    from pcpjax._result.store import CHECKPOINT, POSTERIOR

    def find_stamps() -> set[int]:
        stored = (folder / name for name in (CHECKPOINT, POSTERIOR))
        return {path.stat().st_mtime_ns for path in stored if path.exists()}

    use_compilation_cache()
    before = find_stamps()
    try:
        fitted = fit_in_folder(
            source, folder, reading, request, outputs, resume, overwrite, print_result
        )
    except KeyboardInterrupt:
        advice = advice if find_stamps() - before else "Run the same command again."
        print(f"Interrupted. {advice}", file=sys.stderr)
        raise Exit(shared.INTERRUPTED) from None
    print_whereabouts(folder)
    if not fitted.summary["converged"]:
        raise Exit(shared.NOT_CONVERGED)


def demo(
    folder: shared.Folder = Path("pcpjax-demo"),
    marks: shared.MarkNames = "none",
    model: shared.Model = "pcp",
    seed: shared.Seed = 0,
    overwrite: shared.Overwrite = False,
    no_report: shared.NoReport = False,
) -> None:
    """Simulate a field with two UDGs, and fit it: the paper's, or with --model sky a raw one."""
    from pcpjax._api.fitting import simulate
    from pcpjax._models import make_request
    from pcpjax._output.folder import claim_result
    from pcpjax._output.mock_folder import FIELD_FILE, simulation_files
    from pcpjax._output.opening import open_folder

    outputs, request = Outputs(not no_report), make_request(model, marks, seed=seed)
    with open_folder(folder) as owned:
        claim_result(owned, outputs, [], overwrite or owned.is_interrupted)
        owned.write_data(simulation_files(simulate(seed=seed, marks=marks, model=model)), overwrite)
    source, advice = folder / FIELD_FILE, "Run the same command again."
    _run_fit(source, folder, Reading(), request, outputs, not overwrite, overwrite, advice)
