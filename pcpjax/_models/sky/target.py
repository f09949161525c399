"""The terms of the sky model's likelihood.

Every intensity is held relative to the density of a free GC's photometry at that source. The
completeness there is common to all the parts, and so drops out of all but the masses.
"""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import log_ndtr

from pcpjax._models.sky.evidence import Weights
from pcpjax._models.sky.hosts import (
    CONTAMINANT_COUNT,
    FIRST_GALAXY,
    FIRST_MODE,
    GALAXY_KEYS,
    KIND,
    Host,
    profile_of,
    slot_host,
)
from pcpjax._models.sky.smooth_field import SmoothField
from pcpjax._process.leaf import Leaf
from pcpjax._process.model import (
    BACKGROUND_COUNT,
    EnvironmentTerms,
    Model,
    Parameters,
    Parts,
    UDGTerms,
)
from pcpjax._process.posterior import MAX_LOG_RATIO
from pcpjax._process.sersic import Profile, log_surface_density
from pcpjax._process.window_integral import window_mass

WIDEST_OFFSET = 2.0  # of a turnover, in magnitudes; the shares are tabulated this far
LEAST_SHARE = 1e-7  # of a galaxy's GCs that the catalogue holds


class Anchors(NamedTuple):
    """What is fixed of each galaxy.

    Attributes:
        present: False for the padding.
        in_window: Its `count` is of its GCs in the catalogue. The data pin that down however large
            the galaxy is, whereas its total, radius and index lie along a thin curved ridge.
        scale, floor: Otherwise its total is `scale` times the excess of `count` over `floor`.
    """

    x: Leaf
    y: Leaf
    present: Leaf
    in_window: Leaf
    scale: Leaf
    floor: Leaf


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class SkyModel(Model):
    """Contaminants, free GCs, galaxies that never die, and slots of hosts or contaminant clumps.

    Attributes:
        weights: What each source's photometry says.
        contaminant_shape: The intensity that one more contaminant adds at each source.
        modes: (mode, source): the smooth field's modes there.
        share: The share of free GCs that reach the catalogue.
        log_shares: (power, cell): a polynomial in a host's turnover offset, for the log of its own
            share. It has one cell unless the depth varies.
        log_counts: As for `slot_host`.
        clump_threshold: A slot whose kind trait lies above this is a clump.
    """

    weights: Weights
    contaminant_shape: Leaf
    smooth: SmoothField
    modes: Leaf
    share: Leaf
    log_shares: Leaf
    log_red_odds: Leaf
    log_counts: Leaf
    clump_threshold: Leaf
    anchors: Anchors

    by_gradients: ClassVar[bool] = True

    def kind_of(self, udgs: Array) -> Array:
        return (udgs[..., KIND] > self.clump_threshold).astype(int)

    def log_kind_share(self) -> Array:
        return log_ndtr(self.clump_threshold)

    def udg_terms(self, udg: Array, log_marks: Array) -> UDGTerms:
        is_clump = udg[KIND] > self.clump_threshold
        host = self._slot_host(udg)
        profile = profile_of(host, jnp)
        log_luminosity, color = self._photometry_ratios(host)
        log_density = log_surface_density(profile, self.x, self.y)
        log_density += jnp.where(is_clump, 0.0, log_luminosity)
        weight = jnp.where(is_clump, self.weights.odds, self.share * color)
        return UDGTerms(
            host.total * weight * jnp.exp(jnp.minimum(log_density, MAX_LOG_RATIO / 2)),
            window_mass(profile, self.edges) * jnp.where(is_clump, 1.0, self._share(host, profile)),
        )

    def environment_terms(self, environment: Array) -> EnvironmentTerms:
        """`derived` is (galaxy, 2): each one's total, and its GCs in the catalogue."""
        free, contaminants = environment[BACKGROUND_COUNT], environment[CONTAMINANT_COUNT]
        shape = self._free_shape(environment, self.modes)

        def add(total: Array, galaxy: tuple[Array, Anchors]) -> tuple[Array, Array]:
            intensity, counts = jax.checkpoint(self._galaxy_terms)(*galaxy)
            return total + intensity, counts

        smooth = free * shape + contaminants * self.contaminant_shape
        intensity, counts = lax.scan(add, smooth, (self._galaxy_rows(environment), self.anchors))
        mass = free + contaminants + jnp.sum(counts[:, 1])
        return EnvironmentTerms(intensity, self.log_marks(environment), mass, shape, counts)

    def environment_parts(self, environment: Array) -> Parts:
        galaxies = (self._galaxy_rows(environment), self.anchors)
        return Parts(
            environment[BACKGROUND_COUNT] * self._free_shape(environment, self.modes),
            environment[CONTAMINANT_COUNT] * self.contaminant_shape,
            lax.map(lambda galaxy: self._galaxy_terms(*galaxy)[0], galaxies),
        )

    def gc_intensity(self, parameters: Parameters, x: Array, y: Array) -> Array:
        """Contaminants are left out, and the depth is taken to be the field's mean."""

        def of_host(host: Host, counted: Array) -> Array:
            profile = profile_of(host, jnp)
            density = jnp.exp(log_surface_density(profile, x, y))
            return jnp.where(counted, host.total * self._share(host, profile) * density, 0.0)

        environment, udgs, active = parameters
        galaxies = jax.vmap(lambda *one: self._galaxy_host(*one)[0])(
            self._galaxy_rows(environment), self.anchors
        )
        hosts = jax.vmap(self._slot_host)(udgs)
        free = self._free_shape(environment, self.smooth.modes_at(x, y, jnp))
        return (
            environment[BACKGROUND_COUNT] * free
            + jnp.sum(jax.vmap(of_host)(galaxies, self.anchors.present), axis=0)
            + jnp.sum(jax.vmap(of_host)(hosts, active & (self.kind_of(udgs) == 0)), axis=0)
        )

    def _slot_host(self, udg: Array) -> Host:
        return slot_host(udg, jnp.asarray(self.log_counts), udg[KIND] > self.clump_threshold, jnp)

    def _galaxy_rows(self, environment: Array) -> Array:
        return environment[FIRST_GALAXY:].reshape(-1, len(GALAXY_KEYS))

    def _galaxy_host(self, row: Array, anchor: Anchors) -> tuple[Host, Array]:
        """A galaxy, and the share of its GCs that the catalogue holds."""
        x_shift, y_shift, count, *others = jnp.unstack(row)
        host = Host(anchor.x + x_shift, anchor.y + y_shift, 1.0, *others)
        profile = profile_of(host, jnp)
        share = window_mass(profile, self.edges) * self._share(host, profile)
        total = jnp.where(
            anchor.in_window,
            count / jnp.maximum(share, LEAST_SHARE),
            anchor.scale * jnp.maximum(count - anchor.floor, 0.0),
        )
        return host._replace(total=total), share

    def _galaxy_terms(self, row: Array, anchor: Anchors) -> tuple[Array, Array]:
        def present() -> tuple[Array, Array]:
            host, share = self._galaxy_host(row, anchor)
            log_luminosity, color = self._photometry_ratios(host)
            log_density = log_surface_density(profile_of(host, jnp), self.x, self.y)
            intensity = host.total * self.share * color * jnp.exp(log_density + log_luminosity)
            return intensity, jnp.stack([host.total, host.total * share])

        nothing = jnp.zeros(self.x.shape, row.dtype), jnp.zeros(2, row.dtype)
        return lax.cond(anchor.present, present, lambda: nothing)

    def _free_shape(self, environment: Array, modes: Array) -> Array:
        amplitudes = environment[FIRST_MODE:FIRST_GALAXY]
        with jax.default_matmul_precision("highest"):
            at_cells, there = amplitudes @ self.smooth.at_cells, jnp.tensordot(amplitudes, modes, 1)
        return jnp.exp(there) / jnp.sum(self.smooth.weights * jnp.exp(at_cells))

    def _photometry_ratios(self, host: Host) -> tuple[Array, Array]:
        """A host's luminosity function over the field's, as a log; and the same for colours."""
        offset = jnp.clip(host.turnover_offset, -WIDEST_OFFSET, WIDEST_OFFSET)
        own, usual = jax.nn.sigmoid(self.log_red_odds + jnp.stack([host.redness, 0 * offset]))
        return (
            offset * (self.weights.slope - offset * self.weights.curvature),
            1 + (own - usual) * self.weights.redness,
        )

    def _share(self, host: Host, profile: Profile) -> Array:
        """The share of a host's GCs in the window that are detected."""
        offset = jnp.clip(host.turnover_offset, -WIDEST_OFFSET, WIDEST_OFFSET)
        log_shares = self.log_shares[0]
        for term in self.log_shares[1:]:
            log_shares = log_shares * offset + term
        if len(log_shares) == 1:
            return jnp.exp(log_shares[0])
        # A core of half a cell spreads a compact host over the cells around it.
        blurred = profile._replace(core=0.5 * jnp.sqrt(jnp.max(self.smooth.areas)))
        log_density = log_surface_density(blurred, self.smooth.x, self.smooth.y)
        weights = jax.nn.softmax(jnp.where(self.smooth.areas > 0, log_density, -1e30))
        weights *= self.smooth.areas
        return jnp.sum(weights * jnp.exp(log_shares)) / jnp.sum(weights)
