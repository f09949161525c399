"""The sky model's draws in physical terms, as they are stored, and back."""

import numpy as np
from scipy import special

from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._process.setup import Draws
from pcpjax._sky.hosts import (
    MOTION,
    OFFSETS,
    Host,
    ellipticity,
    profile_of,
)
from pcpjax._sky.source_model import SourceModel
from pcpjax._sky.velocities import Motion


def list_hosts(draws: Draws) -> ClusterSample:
    """List the hosts that were born, without the clumps; and then the bright galaxies."""
    is_host = draws["udg_active"].astype(bool) & ~draws["udg_clump"].astype(bool)
    slots = {name: values for name, values in draws.items() if name != "udg_clump"}
    born = ClusterSample.of(slots | {"udg_active": is_host})
    if "galaxy_x" not in draws:
        return born
    is_there = draws["galaxy_total_count"].reshape(born.n_draws, -1) > 0
    is_there[0] = True  # so that even one with no GCs has a place
    draw, galaxy = np.nonzero(is_there)
    values = {
        name: np.r_[of_born, draws[f"galaxy_{name}"].ravel()[is_there.ravel()]]
        for name, of_born in born.values.items()
    }
    return ClusterSample(born.shape, np.r_[born.draw, draw], np.r_[born.slot, -1 - galaxy], values)


def describe_hosts(source_model: SourceModel, host: Host, motion: Motion | None = None) -> Draws:
    profile = profile_of(host, np)
    share = np.interp(host.turnover_offset, OFFSETS, source_model.share(OFFSETS)[:, 0])
    values = {
        "x": host.x,
        "y": host.y,
        "total_count": host.total,
        "count": host.total * share,
        "radius": profile.radius,
        "half_number_radius": host.radius / np.sqrt(profile.axis_ratio),
        "index": host.index,
        "axis_ratio": profile.axis_ratio,
        "angle": profile.angle % 180,
    }
    if source_model.turnover is not None:
        values["turnover"] = source_model.turnover + host.turnover_offset
    if source_model.red_fraction is not None:
        values["red_fraction"] = special.expit(source_model.log_red_odds + host.redness)
    return values | (dict(zip(MOTION, motion, strict=True)) if motion else {})


def restore_motion(draws: Draws, prefix: str, active: np.ndarray) -> Motion | None:
    if f"{prefix}_{MOTION[0]}" not in draws:
        return None
    return Motion(*(np.where(active, draws[f"{prefix}_{n}"].astype(float), 1.0) for n in MOTION))


def restore_hosts(source_model: SourceModel, draws: Draws, prefix: str, active: np.ndarray) -> Host:
    """Invert `describe_hosts`. An empty slot gets harmless values."""

    def drawn(name: str) -> np.ndarray:
        return np.where(active, draws[f"{prefix}_{name}"].astype(float), 0.5)

    ratio = drawn("axis_ratio")
    offset = redness = 0 * ratio
    if source_model.turnover is not None:
        offset = active * (drawn("turnover") - source_model.turnover)
    if source_model.red_fraction is not None:
        fraction = drawn("red_fraction").clip(1e-7, 1 - 1e-7)
        redness = special.logit(fraction) - special.logit(source_model.red_fraction)
    size = (drawn("total_count"), drawn("half_number_radius") * np.sqrt(ratio), drawn("index"))
    return Host(drawn("x"), drawn("y"), *size, *ellipticity(ratio, drawn("angle")), offset, redness)
