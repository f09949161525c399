"""What the benchmarks share: their arguments, the machine, and timing a command."""

import argparse
import csv
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np
import psutil
from matplotlib import style

style.use("tableau-colorblind10")

REFERENCE = Path(__file__).with_name("reference.csv")
PCPJAX = ("-m", "pcpjax")
PAPERS_MODELS = ("none", "magnitude", "color", "color-error")
# From the paper's figure of the two fields; it is not among their known UDGs.
CDG2 = {"v12acs": (3840.0, 2633.0), "v14acs": (1087.0, 918.0)}


def parser(description: str, piper: bool = True) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    if piper:
        arguments.add_argument(
            "piper", type=Path, help="the folder that 'pcpjax fetch piper' wrote"
        )
    arguments.add_argument(
        "--figures", type=Path, default=Path("out/figures"), help="where to draw"
    )
    return arguments


def field_files(piper: Path) -> list[Path]:
    """In the order of their visit numbers."""
    return sorted(
        piper.glob("v*.toml"), key=lambda path: (int(re.findall(r"\d+", path.stem)[0]), path)
    )


def print_machine() -> None:
    import jax

    from pcpjax._sampler.devices import cores

    print(
        f"{cores()} cores ({platform.machine()}), "
        f"{jax.local_device_count()} {jax.default_backend()} "
        f"device(s), Python {platform.python_version()}, JAX {version('jax')}\n"
    )


def print_table(rows: list[list]) -> None:
    """As Markdown. The first row is the heading."""
    for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
    print()


def rounded(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}"


def save_figure(figure, folder: Path, name: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=110)


def timed_command(
    *arguments, cache: Path | None = None, checkout: Path | None = None, program: tuple = PCPJAX
) -> tuple[float, float]:
    """Seconds and peak gigabytes, workers included, of a pcpjax command in a new process.

    Args:
        checkout: Another version's folder, to run in place of this one. Give absolute paths.
        program: What Python is to run.
    """
    environment = os.environ | ({"JAX_COMPILATION_CACHE_DIR": str(cache)} if cache else {})
    started, peak = time.perf_counter(), 0
    command = [sys.executable, *program, *map(str, arguments)]
    process = psutil.Popen(command, env=environment, cwd=checkout, stdout=subprocess.DEVNULL)
    while True:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children(True))))
            code = process.wait(max(0.05, (time.perf_counter() - started) / 500))
            break
        except (psutil.TimeoutExpired, psutil.NoSuchProcess):
            continue
    if code not in (0, 3):
        raise SystemExit(f"{command} ended with {code}")
    return time.perf_counter() - started, peak / 1e9


def known_places(name: str, field) -> dict[str, tuple[float, float]]:
    return {udg.name: (udg.x, udg.y) for udg in field.known} | (
        {"CDG-2": CDG2[name]} if name in CDG2 else {}
    )


def series_of(result, places: dict) -> dict[str, np.ndarray]:
    """The reference's quantities, as (chain, draw)."""
    drawn = result.datatree["posterior"]
    number, radius = drawn["n_udg"].to_numpy(), result._fitted.udg_radius
    series = {
        "n_udg": number,
        "p_any_udg": number > 0,
        "p_predictive": -np.expm1(-drawn["expected_udgs"].to_numpy()),
        "background_count": drawn["background_count"].to_numpy(),
    }
    for galaxy in range(drawn.sizes.get("galaxy", 0)):
        series[f"galaxy_count:{galaxy}"] = drawn["galaxy_count"].to_numpy()[..., galaxy]
    for name, (x, y) in places.items():
        near = drawn["udg_active"] & (np.hypot(drawn["udg_x"] - x, drawn["udg_y"] - y) < radius)
        series[f"p_near:{name}"] = near.any("slot").to_numpy()
    return series


def reference_rows(path: Path = REFERENCE) -> dict[tuple[str, str], dict[str, tuple[float, float]]]:
    """Mean and Monte Carlo error of each quantity, by field and marks."""
    rows: dict = {}
    with path.open() as stream:
        for row in csv.DictReader(stream):
            rows.setdefault((row["field"], row["marks"]), {})[row["quantity"]] = (
                float(row["mean"]),
                float(row["mc_error"]),
            )
    return rows


def z_scores(
    series: dict[str, np.ndarray], reference: dict[str, tuple[float, float]]
) -> dict[str, float]:
    """Differences from the reference, in combined Monte Carlo errors."""
    from pcpjax._analysis.arviz_calls import mean_error

    # The reference is printed to four places, so an error of 0.0000 may be up to half of the last.
    return {
        name: (np.mean(series[name], dtype=float) - mean)
        / np.hypot(max(error, 5e-5), mean_error(series[name]))
        for name, (mean, error) in reference.items()
    }
