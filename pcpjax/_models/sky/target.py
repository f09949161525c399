"""The terms of the sky model's likelihood.

Every intensity is held relative to the density of a free GC's photometry at that source. The
completeness there is common to all the parts, and so drops out of all but the masses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr

from pcpjax._process.layout import Layout
from pcpjax._process.leaf import Leaf
from pcpjax._process.posterior import MAX_LOG_RATIO
from pcpjax._process.sersic import Profile, log_surface_density
from pcpjax._process.target import (
    ClusterTerms,
    EnvironmentTerms,
    GradientTarget,
    Parameters,
    Parts,
)
from pcpjax._process.window_integral import window_mass
from pcpjax._sky.galaxies import Anchors
from pcpjax._sky.hosts import (
    ENVIRONMENT,
    GALAXY,
    KIND,
    WIDEST_OFFSET,
    Host,
    galaxy_host,
    galaxy_layout,
    galaxy_motion,
    galaxy_rows,
    photometry_ratios,
    profile_of,
    slot_host,
    slot_motion,
)
from pcpjax._sky.smooth_field import SmoothField
from pcpjax._sky.source_model import Weights
from pcpjax._sky.velocities import Motion, Velocities, log_velocity_ratio

_KEPT = Layout("share", counts=(2,), gradient=(-1,))  # of each galaxy
_NUDGE = 0.02
_LEAST_SHARE = 1e-7  # of a galaxy's GCs that the catalogue holds


class _Held(NamedTuple):
    """A galaxy's anchor, and its rows of `gc_shares` and `galaxy_marks`."""

    anchor: Anchors
    gc_share: Leaf
    marks: Leaf


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SkyTarget(GradientTarget):
    """Contaminants, free GCs, bright galaxies, and slots of hosts or contaminant clumps.

    Attributes:
        weights: What each source's photometry says.
        contaminant_shape: The intensity that one more contaminant adds at each source.
        clump_marks: (kind, source): as in `Marks`, with padding.
        clump_edges: A clump's kind is the number of these that its turnover offset lies above. It
            has no other use for that trait.
        structure: (2, source): the fixed intensity of what was set aside: its GCs, and the rest.
        galaxy_marks, gc_shares: For each galaxy: the marks of its own mix of classes, and the
            share of its members that are in none.
        modes: (mode, source): the smooth field's modes there.
        share: The share of free GCs that reach the catalogue.
        log_shares: (power, cell): a polynomial in a host's turnover offset, for the log of its own
            share. It has one cell unless the depth varies.
        red_gains, log_rescalings: Polynomials in that offset, for those methods of `SourceModel`.
        log_counts: As for `slot_host`.
        clump_threshold: A slot whose kind trait lies above this is a clump.
    """

    weights: Weights
    contaminant_shape: Leaf
    clump_marks: Leaf
    clump_edges: Leaf
    structure: Leaf
    galaxy_marks: Leaf
    gc_shares: Leaf
    smooth: SmoothField
    modes: Leaf
    share: Leaf
    log_shares: Leaf
    red_gains: Leaf
    log_rescalings: Leaf
    log_red_odds: Leaf
    log_counts: Leaf
    clump_threshold: Leaf
    anchors: Anchors
    velocities: Velocities | None = None

    def kind_of(self, slots: Array) -> Array:
        return (slots[..., KIND] > self.clump_threshold).astype(int)

    def admits(self, slot: Array) -> Array:
        """Refuse a host that has a measured galaxy within its half-number radius."""
        host, known = self._slot_host(slot), self.anchors
        covers = (known.x - host.x) ** 2 + (known.y - host.y) ** 2 < host.radius**2
        return (slot[KIND] > self.clump_threshold) | ~jnp.any(covers & (known.floor > 0))

    def log_kind_share(self) -> Array:
        return log_ndtr(self.clump_threshold)

    def cluster_terms(self, slot: Array, log_marks: Array) -> ClusterTerms:
        is_clump = slot[KIND] > self.clump_threshold
        host = self._slot_host(slot)
        profile = profile_of(host, jnp)
        log_luminosity, color = self._photometry_ratios(host)
        log_density = log_surface_density(profile, self.x, self.y)
        log_luminosity += self._log_velocity_ratio(slot_motion(slot, host.total))
        log_density += jnp.where(is_clump, 0.0, log_luminosity)
        of_clump = jnp.asarray(self.clump_marks)[jnp.sum(host.turnover_offset > self.clump_edges)]
        weight = jnp.where(is_clump, of_clump, self.share * color)
        return ClusterTerms(
            host.total * weight * jnp.exp(jnp.minimum(log_density, MAX_LOG_RATIO / 2)),
            window_mass(profile, self.edges) * jnp.where(is_clump, 1.0, self._share(host, profile)),
        )

    def environment_terms(self, environment: Array) -> EnvironmentTerms:
        """Return the terms, with each galaxy's total and its GCs in the catalogue as `derived`."""
        intensities, counts = self._all_galaxies(environment)
        return self._terms(environment, jnp.sum(intensities, axis=0), counts)

    def environment_pullback(
        self, environment: Array
    ) -> tuple[EnvironmentTerms, Callable[[Array], Array]]:
        """Differentiate by hand, as the loops stop short of the padding, which JAX cannot follow.

        The gradients of the window integral are differences. They steer a trajectory as well as
        exact ones, which take far longer to compile, and its end is judged by the exact target.
        """
        rows, number = galaxy_rows(environment, self._galaxy), jnp.sum(self.anchors.present)

        def anchor(place: Array) -> _Held:
            return jax.tree.map(lambda column: jnp.asarray(column)[place], self._held)

        def add(place: Array, sums: tuple) -> tuple:
            share, gradients = self._share_and_gradient(rows[place], anchor(place))
            intensity, counts = self._galaxy_terms(rows[place], anchor(place), share)
            kept = _KEPT.pack({"counts": counts, "share": share, "gradient": gradients}, jnp)
            # Each is added a turn late. XLA would evaluate it within the sum, a source at a time.
            return sums[0] + sums[1], intensity, jnp.where(places == place, kept, sums[2])

        nothing, places = jnp.zeros(self.x.shape, rows.dtype), jnp.arange(len(rows))[:, None]
        start = (nothing, nothing, jnp.pad(0 * rows, ((0, 0), (_KEPT.start("gradient"), 0))))
        intensity, last, kept = lax.fori_loop(0, number, add, start)
        terms = self._terms(environment, intensity + last, _KEPT.unpack(kept).counts)

        def pullback(weights: Array) -> Array:
            def gain(row: Array, place: Array) -> Array:
                there = _KEPT.unpack(kept[place])
                share = there.share + jnp.sum(there.gradient * (row - rows[place]))
                intensity, counts = self._galaxy_terms(row, anchor(place), share)
                return jnp.sum(weights * intensity) - counts[1]

            def fill(place: Array, gradients: Array) -> Array:
                return jnp.where(places == place, jax.grad(gain)(rows[place], place), gradients)

            of_galaxies = lax.fori_loop(0, number, fill, jnp.zeros_like(rows))
            free, cells = weights * terms.background_shape, self._cell_shares(environment)
            at_cells = jnp.sum(self.smooth.at_cells * cells, axis=1) / jnp.sum(cells)
            of_modes = jnp.sum(self.modes * free, axis=1) - jnp.sum(free) * at_cells
            gradient = {
                "expected_udgs": 0.0,
                "background_count": jnp.sum(free) - 1,
                "contaminant_count": jnp.sum(weights * self.contaminant_shape) - 1,
                "smooth_mode": ENVIRONMENT.unpack(environment).background_count * of_modes,
                "galaxies": of_galaxies,
            }
            return ENVIRONMENT.pack(gradient, jnp)

        return terms, pullback

    def environment_parts(self, environment: Array) -> Parts:
        return Parts(
            ENVIRONMENT.unpack(environment).background_count
            * self._free_shape(environment, self.modes)
            + self.structure[0],
            ENVIRONMENT.unpack(environment).contaminant_count * self.contaminant_shape
            + self.structure[1],
            self._all_galaxies(environment)[0],
        )

    def gc_intensity(self, parameters: Parameters, x: Array, y: Array) -> Array:
        """Return the intensity at the mean depth, with no contaminants or structures."""

        def of_host(host: Host, counted: Array) -> Array:
            profile = profile_of(host, jnp)
            density = jnp.exp(log_surface_density(profile, x, y))
            return jnp.where(counted, host.total * self._share(host, profile) * density, 0.0)

        environment, slots, active = parameters
        galaxies = jax.vmap(_galaxy_host)(*self._galaxies(environment))
        hosts = jax.vmap(self._slot_host)(slots)
        free = self._free_shape(environment, self.smooth.modes_at(x, y, jnp))
        return (
            ENVIRONMENT.unpack(environment).background_count * free
            + jnp.sum(jax.vmap(of_host)(galaxies, self.anchors.present), axis=0)
            + jnp.sum(jax.vmap(of_host)(hosts, active & (self.kind_of(slots) == 0)), axis=0)
        )

    @property
    def _galaxy(self) -> Layout:
        return galaxy_layout(self.velocities is not None)

    @property
    def _held(self) -> _Held:
        return _Held(self.anchors, self.gc_shares, self.galaxy_marks)

    def _log_velocity_ratio(self, motion: Motion | None) -> Array | float:
        if motion is None or self.velocities is None:
            return 0.0
        return jnp.minimum(log_velocity_ratio(motion, self.velocities, jnp), MAX_LOG_RATIO / 4)

    def _photometry_ratios(self, host: Host) -> tuple[Array, Array]:
        log_luminosity, color = photometry_ratios(host, self.weights, self.log_red_odds)
        return log_luminosity + _at_offset(self.log_rescalings, host), color

    def _slot_host(self, slot: Array) -> Host:
        return slot_host(slot, jnp.asarray(self.log_counts), slot[KIND] > self.clump_threshold, jnp)

    def _galaxy_share(self, row: Array, held: _Held) -> Array:
        """Return the share of a galaxy's GCs that the catalogue holds."""
        host = _galaxy_host(row, held, 1.0)._replace(total=1.0)
        profile = profile_of(host, jnp)
        seen = self.share + held.gc_share * (self._share(host, profile) - self.share)
        return window_mass(profile, self.edges) * seen

    def _share_and_gradient(self, row: Array, held: _Held) -> tuple[Array, Array]:
        named = vars(self._galaxy.unpack(row))
        near = jnp.minimum(named["half_number_radius"], 0.1)
        scales = dict.fromkeys(named, 1.0) | {"x_shift": near, "y_shift": near}
        scales |= {key: named[key] for key in ("half_number_radius", "index", "core_radius")}
        steps = _NUDGE * jnp.array(list(scales.values()))
        nudged = row + steps * np.vstack([np.zeros(len(row)), np.eye(len(row)), -np.eye(len(row))])
        shares = jax.vmap(self._galaxy_share, (0, None))(nudged, held)
        return shares[0], (shares[1 : len(row) + 1] - shares[len(row) + 1 :]) / (2 * steps)

    def _galaxy_terms(self, row: Array, held: _Held, share: Array) -> tuple[Array, Array]:
        host = _galaxy_host(row, held, share)
        log_luminosity, color = self._photometry_ratios(host)
        log_density = log_surface_density(profile_of(host, jnp), self.x, self.y)
        log_density += self._log_velocity_ratio(galaxy_motion(row))
        marks = held.gc_share * color * jnp.exp(log_luminosity) + held.marks
        intensity = host.total * self.share * marks * jnp.exp(log_density)
        return intensity, jnp.stack([host.total, host.total * share])

    def _galaxies(self, environment: Array) -> tuple[Array, _Held, Array]:
        rows = galaxy_rows(environment, self._galaxy)
        return rows, self._held, jax.vmap(self._galaxy_share)(rows, self._held)

    def _all_galaxies(self, environment: Array) -> tuple[Array, Array]:
        return jax.vmap(self._galaxy_terms)(*self._galaxies(environment))

    def _terms(self, environment: Array, of_galaxies: Array, counts: Array) -> EnvironmentTerms:
        held = ENVIRONMENT.unpack(environment)
        free, contaminants = held.background_count, held.contaminant_count
        shape = self._free_shape(environment, self.modes)
        intensity = free * shape + contaminants * self.contaminant_shape + of_galaxies
        intensity += self.structure[0] + self.structure[1]
        mass = free + contaminants + jnp.sum(counts[:, 1])
        return EnvironmentTerms(intensity, self.log_marks(environment), mass, shape, counts)

    def _free_shape(self, environment: Array, modes: Array) -> Array:
        return _smooth_level(environment, modes) * (1 / jnp.sum(self._cell_shares(environment)))

    def _cell_shares(self, environment: Array) -> Array:
        return self.smooth.weights * _smooth_level(environment, self.smooth.at_cells)

    def _share(self, host: Host, profile: Profile) -> Array:
        """Return the share of a host's GCs in the window that are detected."""
        log_shares, gain = (_at_offset(own, host) for own in (self.log_shares, self.red_gains))
        red, usual = jax.nn.sigmoid(self.log_red_odds + jnp.stack([host.redness, 0 * gain]))
        log_shares += jnp.log(jnp.maximum(1 + (red - usual) * gain, 0.01))
        if len(log_shares) == 1:
            return jnp.exp(log_shares[0])
        # A core of half a cell spreads a compact host over the cells around it.
        blurred = profile._replace(core=0.5 * jnp.sqrt(jnp.max(self.smooth.areas)))
        log_density = log_surface_density(blurred, self.smooth.x, self.smooth.y)
        weights = jax.nn.softmax(jnp.where(self.smooth.areas > 0, log_density, -1e30))
        weights *= self.smooth.areas
        return jnp.sum(weights * jnp.exp(log_shares)) / jnp.sum(weights)


def _at_offset(polynomial: Array, host: Host) -> Array:
    """Evaluate a polynomial at a host's turnover offset."""
    offset, value = jnp.clip(host.turnover_offset, -WIDEST_OFFSET, WIDEST_OFFSET), polynomial[0]
    for term in polynomial[1:]:
        value = value * offset + term
    return value


def _galaxy_host(row: Array, fixed: _Held, share: Array | float) -> Host:
    anchor, held = fixed.anchor, GALAXY.unpack(row[: len(GALAXY.names)])
    total = jnp.where(
        anchor.in_window,
        held.count / jnp.maximum(share, _LEAST_SHARE),
        anchor.scale * jnp.maximum(held.count - anchor.floor, 0.0),
    )
    return galaxy_host(held, anchor.x, anchor.y, total)


def _smooth_level(environment: Array, modes: Array) -> Array:
    """Return the smooth field, with no matrix product.

    XLA hands even a small one to another thread, and waits for it.
    """
    amplitudes = ENVIRONMENT.unpack(environment).smooth_mode
    return jnp.exp(sum(one * mode for one, mode in zip(amplitudes, modes, strict=True)))
