"""A host's parameters, and the profile that they make. It runs in NumPy and in JAX alike."""

from types import ModuleType, SimpleNamespace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pcpjax._process.layout import Layout
from pcpjax._process.leaf import Leaf
from pcpjax._process.sersic import Profile
from pcpjax._sky.source_model import Weights
from pcpjax._sky.velocities import Motion, dispersion_growth

MODES = 12
_SHAPE_AND_LIGHT = ("half_number_radius", "index", "e1", "e2", "turnover_offset", "redness")
GALAXY = Layout("x_shift", "y_shift", "count", *_SHAPE_AND_LIGHT, "core_radius")
COUNTS = ("expected_udgs", "background_count", "contaminant_count")
ENVIRONMENT = Layout(*COUNTS, smooth_mode=(MODES,), galaxies=(-1, len(GALAXY.names)))
# A slot's radius and index are those that it would have with ten GCs.
SLOT = Layout("x", "y", "richness", *_SHAPE_AND_LIGHT, "kind")
KIND = -1
# With velocities, slots and galaxies have two more values. A slot's dispersion is that at ten GCs.
MOTION = ("velocity", "velocity_dispersion")
_MOVING_SLOT = Layout(*SLOT.names[:KIND], *MOTION, "kind")
_MOVING_GALAXY = Layout(*GALAXY.names, *MOTION)

LATENT_GRID = np.linspace(-6.0, 6.0, 97)
INDEX_RANGE = (0.3, 8.0)
WIDEST_OFFSET = 2.0  # of a turnover, in magnitudes; the sampler's shares go this far
OFFSETS = np.linspace(-6, 6, 121)  # and the scan's, whose hosts may lie at any distance
CLUMP_SIZE, CLUMP_STRETCH = 0.7, 2.0  # of a host's radius and ellipticity; many clumps are spikes


class Host(NamedTuple):
    """A GC system.

    Attributes:
        total: Its GCs of all luminosities. For a clump of contaminants, its sources.
        radius: The half-number radius of a circle with the area of its ellipse.
        e1, e2: Log of major over minor axis, times the cosine and sine of twice its angle.
        turnover_offset: From the turnover of the field.
        redness: Log odds that one of its GCs is red, less those of the field.
    """

    x: Leaf
    y: Leaf
    total: Leaf
    radius: Leaf
    index: Leaf
    e1: Leaf
    e2: Leaf
    turnover_offset: Leaf
    redness: Leaf
    core: Leaf = None


def radius_growth(total: Any) -> Any:
    """Return a host's radius over that of one of ten GCs.

    It grows slowly among dwarfs, and fast among giants.
    """
    return (total / 10) ** 0.15 * ((300 + total) / 310) ** 0.55


def index_growth(total: Any) -> Any:
    return ((100 + total) / 110) ** 0.2


def usual_redness(total: Any, xp: ModuleType = np) -> Any:
    """Poor hosts have few red GCs."""
    return 0.25 * xp.log(total / 300)


def usual_turnover(total: Any) -> Any:
    """Return the mean turnover offset. A giant's is 0.3 mag brighter (Jordán et al. 2007)."""
    return -0.3 * total / (300 + total)


def usual_gc_log_odds(total: Any) -> Any:
    """Return the log odds that a host's source looks like a GC.

    A bright galaxy's own light spoils photometry, and sheds spurious sources.
    """
    return 2.5 - 0.6 * np.log1p(total / 50)


def galaxy_layout(has_velocities: bool) -> Layout:
    return _MOVING_GALAXY if has_velocities else GALAXY


def galaxy_rows(environment: Any, layout: Layout) -> Any:
    """Return the galaxies' parameters as (..., galaxy, value), with the padding."""
    flat = environment[..., ENVIRONMENT.start("galaxies") :]
    return flat.reshape(*flat.shape[:-1], flat.shape[-1] // len(layout.names), len(layout.names))


def slot_motion(slot: Any, total: Any) -> Motion | None:
    """Return the motion of the host in a slot, if the catalogue has velocities."""
    if slot.shape[-1] == len(SLOT.names):
        return None
    held = _MOVING_SLOT.unpack(slot)
    return Motion(held.velocity, held.velocity_dispersion * dispersion_growth(total))


def galaxy_motion(row: Any) -> Motion | None:
    if row.shape[-1] == len(GALAXY.names):
        return None
    held = _MOVING_GALAXY.unpack(row)
    return Motion(held.velocity, held.velocity_dispersion)


def slot_host(slot: Any, log_counts: Any, is_clump: Any, xp: ModuleType) -> Host:
    """Return the host in a slot.

    Args:
        log_counts: (kind, node): the log count at each richness of `LATENT_GRID`.
    """
    held = (SLOT if slot.shape[-1] == len(SLOT.names) else _MOVING_SLOT).unpack(slot)
    place = (held.richness - LATENT_GRID[0]) * (1 / (LATENT_GRID[1] - LATENT_GRID[0]))
    place = xp.clip(place, 0, len(LATENT_GRID) - 1.001)
    node, row = place.astype(xp.int32), is_clump.astype(xp.int32)
    below, above = log_counts[row, node], log_counts[row, node + 1]
    total = xp.exp(below + (place - node) * (above - below))
    stretch = xp.where(is_clump, CLUMP_STRETCH, 1.0)
    return Host(
        x=held.x,
        y=held.y,
        total=total,
        radius=held.half_number_radius * radius_growth(total) * xp.where(is_clump, CLUMP_SIZE, 1.0),
        index=held.index * index_growth(total),
        e1=held.e1 * stretch,
        e2=held.e2 * stretch,
        turnover_offset=held.turnover_offset,
        redness=held.redness + usual_redness(total, xp),
    )


def slot_of(
    host: Host,
    log_counts: np.ndarray,
    is_clump: np.ndarray,
    kind: Any,
    motion: Motion | None = None,
) -> np.ndarray:
    """Return the inverse of `slot_host` and `slot_motion`."""
    of_each = (np.interp(np.log(host.total), row, LATENT_GRID) for row in log_counts[::-1])
    radius = host.radius / radius_growth(host.total) / np.where(is_clump, CLUMP_SIZE, 1.0)
    stretch = np.where(is_clump, CLUMP_STRETCH, 1.0)
    held = {
        "richness": np.where(is_clump, *of_each),
        "half_number_radius": radius,
        "index": host.index / index_growth(host.total),
        "e1": host.e1 / stretch,
        "e2": host.e2 / stretch,
        "redness": host.redness - usual_redness(host.total),
        "kind": kind,
    }
    if motion is None:
        return SLOT.pack(host._asdict() | held)
    moving = (motion.velocity, motion.dispersion / dispersion_growth(host.total))
    return _MOVING_SLOT.pack(host._asdict() | held | dict(zip(MOTION, moving, strict=True)))


def galaxy_host(held: SimpleNamespace, x: Any, y: Any, total: Any) -> Host:
    """Return the host of a galaxy's unpacked parameters, given the place that it is anchored at."""
    same = {name: getattr(held, name) for name in Host._fields if name in GALAXY.names}
    radii = {"radius": held.half_number_radius, "core": held.core_radius}
    return Host(x=x + held.x_shift, y=y + held.y_shift, total=total, **radii, **same)


def galaxy_traits(host: Host) -> dict[str, Any]:
    """Return all of a galaxy's parameters but its shift and its count."""
    same = {name: value for name, value in host._asdict().items() if name in GALAXY.names}
    return same | {"half_number_radius": host.radius, "core_radius": host.core}


def profile_of(host: Host, xp: ModuleType) -> Profile:
    e1 = host.e1 + 1e-6  # a perfect circle has no angle, and so no gradient
    flattening, index = xp.sqrt(e1**2 + host.e2**2), xp.clip(host.index, *INDEX_RANGE)
    # The depth that holds half of a profile (Ciotti and Bertin 1999).
    half = 2 * index - 1 / 3 + 4 / (405 * index) + 46 / (25515 * index**2)
    radius = host.radius * xp.exp(flattening / 2 - index * xp.log(half))
    angle = xp.rad2deg(xp.arctan2(host.e2, e1)) / 2
    return Profile(host.x, host.y, host.total, radius, index, xp.exp(-flattening), angle, host.core)


def photometry_ratios(
    host: Host, weights: Weights, log_red_odds: Leaf, widest: float = WIDEST_OFFSET
) -> tuple[Array, Array]:
    """Return two ratios of a host's density to the field's: in magnitude, as a log; and in colour.

    For a turnover offset d and an excess f of red GCs: slope d - curvature d², and 1 + redness f.
    """
    offset = jnp.clip(host.turnover_offset, -widest, widest)
    red, usual = jax.nn.sigmoid(log_red_odds + jnp.stack([host.redness, 0 * offset]))
    return (
        offset * (weights.slope - offset * weights.curvature),
        1 + (red - usual) * weights.redness,
    )


def ellipticity(axis_ratio: Any, angle: Any) -> tuple[Any, Any]:
    """e1 and e2."""
    turn = np.deg2rad(2 * angle)
    return -np.log(axis_ratio) * np.cos(turn), -np.log(axis_ratio) * np.sin(turn)
