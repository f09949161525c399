"""A field with the sky model's priors, and with what was learned from its catalogue."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np
import shapely
from scipy import special

from pcpjax._field.field import Field
from pcpjax._field.priors import Prior, median
from pcpjax._geometry.grid import Grid
from pcpjax._models.sky.births import likely_groups, likely_velocities
from pcpjax._models.sky.environment_fit import EnvironmentFit
from pcpjax._models.sky.target import SkyTarget
from pcpjax._odds.region import Region
from pcpjax._process.cluster_number import grown
from pcpjax._process.padding import Sizes, largest, pad
from pcpjax._process.sersic import Profile
from pcpjax._process.setup import (
    BirthSeeds,
    Draws,
    LaplaceApproximation,
    Scatter,
    Setup,
    frame_of,
    sizes_of,
)
from pcpjax._process.simulate import BACKGROUND, CONTAMINANT
from pcpjax._process.target import Parameters
from pcpjax._sky import galaxies, priors, stored
from pcpjax._sky.deconvolution import MOST_COMPONENTS
from pcpjax._sky.galaxies import Anchors
from pcpjax._sky.hosts import (
    COUNTS,
    ENVIRONMENT,
    KIND,
    MOTION,
    WIDEST_OFFSET,
    Host,
    galaxy_host,
    galaxy_layout,
    galaxy_motion,
    galaxy_rows,
    galaxy_traits,
    profile_of,
    slot_host,
    slot_motion,
    slot_of,
)
from pcpjax._sky.smooth_field import SDS, SmoothField, smooth_field
from pcpjax._sky.source_model import Emitted, Marks, Weights
from pcpjax._sky.velocities import Motion, Velocities

_SHARE_DEGREE = 6
# Few shapes, as each takes longer to compile than to fit. Spare galaxies cost next to nothing.
_POINTS, _EDGES, _TRIANGLES = (192, 432, 972), (4, 13, 28), (2, 28)
_LEAST_GALAXIES, _LEAST_CAPACITY = 6, 40


def sky_sizes(field: Field, slots: float = 0.0) -> Sizes:
    """Sizes for a field that is expected to fill so many slots."""
    capacity = _LEAST_CAPACITY
    while capacity < 3 * slots + 12:
        capacity = grown(capacity)
    exact = sizes_of(field, capacity)
    points, edges, triangles = (
        next((size for size in ladder if size >= needed), needed)
        for needed, ladder in zip(exact, (_POINTS, _EDGES, _TRIANGLES), strict=False)
    )
    if edges > _EDGES[0]:
        triangles = max(triangles, _TRIANGLES[1])
    return Sizes(points, edges, triangles, max(exact.galaxies, _LEAST_GALAXIES), capacity)


def window_field(
    field: Field, loadings: np.ndarray | None = None, sds: tuple[float, ...] = SDS
) -> SmoothField:
    origin, length = frame_of(field)
    shape = shapely.transform(field.window.shape, lambda xy: (xy - origin) / length)
    return smooth_field(shape, priors.kiloparsec(field) / length, loadings, sds)


class SkySetup(Setup):
    """See `Setup`.

    Attributes:
        galaxy_priors: Each galaxy's priors and anchor, in the user's units.
        share: Of the free GCs, those that reach the catalogue.
    """

    lengths = (
        *("udg_half_number_radius", "galaxy_half_number_radius", "galaxy_core_radius"),
        *("galaxy_x_shift", "galaxy_y_shift"),
    )
    unscaled = ("udg_kind",)
    membership_draws = 512

    def __init__(
        self,
        field: Field,
        environment_fit: EnvironmentFit,
        at_least: Sizes = Sizes(),
        version: int = priors.VERSION,
    ) -> None:
        self.environment_fit, self.source_model = environment_fit, environment_fit.source_model
        self.columns, self.notices = dict(field.columns), []
        self._galaxy = galaxy_layout(self.source_model.velocities is not None)
        self.share = self.source_model.share(np.zeros(1)).item()
        has_giant = any(one.seen > priors.RICHEST_FAINT for one in environment_fit.galaxies)
        stated = priors.field_priors(field, self.source_model, has_giant, version)
        environment, traits, total_count, self._clumps, _, clump_shares = stated
        self.clump_edges = traits["udg_turnover_offset"].quantile(np.cumsum(clump_shares)[:-1])
        self.log_counts = stated.log_counts
        # The kind trait gives each kind about the share of the prior that it has of the slots.
        hosts, clumps = median(environment["expected_udgs"]), median(self._clumps)
        self._host_share = min(hosts / (hosts + clumps), 1 - 1e-6)
        self.clump_threshold = float(special.ndtri(self._host_share))

        self.galaxy_priors = galaxies.galaxy_priors(
            field, environment_fit.galaxies, self.source_model
        )
        needed = [
            sky_sizes(field, hosts + clumps),
            Sizes(galaxies=len(self.galaxy_priors)),
            at_least,
        ]
        sizes = largest(needed).padded()
        self._padded = self.galaxy_priors + [galaxies.padding(frame_of(field)[1])] * (
            sizes.galaxies - len(self.galaxy_priors)
        )
        for number, galaxy in enumerate(self._padded):
            environment |= {
                f"galaxy_{key}:{number}": galaxy.priors[key] for key in self._galaxy.names
            }
        super().__init__(field, environment, traits, sizes)
        first_galaxy = ENVIRONMENT.start("galaxies")
        self.used = first_galaxy + len(self._galaxy.names) * len(self.galaxy_priors)
        self.stated_priors = {name: environment[name] for name in COUNTS}
        self.stated_priors |= dict(list(environment.items())[first_galaxy : self.used])
        self.stated_priors |= {"expected_clumps": self._clumps, "udg_total_count": total_count}
        self.stated_priors |= {
            n: p for n, p in traits.items() if n not in ("udg_richness", "udg_kind")
        }

    @property
    def n_galaxies(self) -> int:
        return len(self.galaxy_priors)

    @property
    def number_priors(self) -> list[Prior]:
        return [self.environment_priors["expected_udgs"], self._clumps]

    @property
    def sweeps_per_draw(self) -> int:
        return math.ceil(self.sizes.capacity / 64)

    @property
    def laplace(self) -> LaplaceApproximation | None:
        if self.environment_fit.start is None:
            return None
        covariance = np.eye(len(self.environment_priors))
        covariance[: self.used, : self.used] = self.environment_fit.covariance
        return LaplaceApproximation(pad(self.environment_fit.start, len(covariance)), covariance)

    def birth_seeds(self, most: int) -> BirthSeeds | None:
        if len(self.field) < 2:
            return None
        region = Region(self.field, self.source_model)
        rates = [median(prior) / region.search_area.area for prior in self.number_priors]
        places, errors, latent, widths, is_clump = likely_groups(
            region, self.environment_fit, rates, most
        )
        kinds = special.ndtri((self._host_share + is_clump) / 2)
        centres, spreads = (
            self.to_model_frame(places * region.kpc),
            errors * region.kpc / self.length,
        )
        traits, scales = [latent, kinds], [widths, 1 + 0 * kinds]
        if region.velocities:
            means, sds = likely_velocities(region, places)
            traits[1:1], scales[1:1] = (
                [means, 0 * means],
                [np.where(is_clump, 1.0, sds), 1 + 0 * sds],
            )
        return BirthSeeds(centres, spreads, np.column_stack(traits), np.column_stack(scales))

    @property
    def weights(self) -> Weights:
        return self.marks.weights

    @property
    def marks(self) -> Marks:
        places = np.column_stack([self.field.x, self.field.y])
        return self.source_model.marks(self.columns, len(self.field), places)

    @cached_property
    def smooth(self) -> SmoothField:
        field = window_field(
            self.field, self.environment_fit.loadings, self.environment_fit.field_sds
        )
        seen = field.areas * self.source_model.share(np.zeros(1), self._depth_at_cells(field))[0]
        return field._replace(weights=seen / self.share)

    @cached_property
    def anchors(self) -> Anchors:
        """Return the galaxies' anchors in the user's units, with the padding."""
        return Anchors(*map(np.array, zip(*(one.anchor for one in self._padded), strict=True)))

    @cached_property
    def _mixes(self) -> np.ndarray:
        """Return `InitialHost.mix` as (galaxy, class), the padding included."""
        mixes = np.zeros((len(self._padded), len(self.source_model.class_mix)))
        for row, galaxy in zip(mixes, self.environment_fit.galaxies, strict=False):
            row[: len(galaxy.mix)] = galaxy.mix
        return mixes

    def trait_shares(self, rng: np.random.Generator, kinds: np.ndarray) -> np.ndarray:
        shares, split = super().trait_shares(rng, kinds), self._host_share
        shares[-1] = np.where(kinds == 0, split * shares[-1], split + (1 - split) * shares[-1])
        return shares

    def model(self, capacity: int | None = None) -> SkyTarget:
        shared, offsets = self.shared_fields(capacity), WIDEST_OFFSET * np.linspace(-1, 1, 21)
        shared["log_birth_rates"] -= np.log([[self._host_share], [1 - self._host_share]])
        shares = self.source_model.share(offsets, self._depth_at_cells(self.smooth))
        x, y = self.to_model_frame(np.column_stack([self.anchors.x, self.anchors.y])).T
        return SkyTarget(
            **shared,
            smooth=self.smooth,
            share=np.float64(self.share),
            log_shares=np.polyfit(offsets, np.log(shares), _SHARE_DEGREE),
            red_gains=np.polyfit(offsets[5:-5], self.source_model.red_gain(offsets[5:-5]), 2),
            log_rescalings=np.polyfit(
                offsets, self.source_model.log_rescaling(offsets), _SHARE_DEGREE
            ),
            clump_edges=np.r_[self.clump_edges, np.full(MOST_COMPONENTS, 1e9)][:MOST_COMPONENTS],
            log_red_odds=np.float64(self.source_model.log_red_odds),
            log_counts=self.log_counts,
            clump_threshold=np.float64(self.clump_threshold),
            gc_shares=1 - self._mixes.sum(axis=1),
            anchors=self.anchors._replace(x=x * self.anchors.present, y=y * self.anchors.present),
        )

    def data(self) -> dict[str, Any]:
        size, x, y, marks = self.sizes.points, self.field.x, self.field.y, self.marks
        shape = self.environment_fit.contaminant_map.at(x, y) * marks.classes
        shape = np.sum(shape / self.source_model.contaminant_gain(self.depth_at(x, y)), axis=0)
        fixed = np.array(self.environment_fit.fixed_intensities(x, y, marks.classes))
        velocities = self.source_model.velocities
        moving = velocities.of(self.columns, len(x)) if velocities else None
        return super().data() | {
            "velocities": moving and Velocities(*(pad(column, size) for column in moving)),
            "weights": Weights(*(pad(column, size) for column in marks.weights)),
            "clump_marks": pad(pad(marks.clumps, MOST_COMPONENTS + 1).T, size).T,
            "structure": pad(fixed.T * self.field.window.area, size).T,
            "galaxy_marks": pad((self._mixes @ marks.classes).T, size).T,
            "contaminant_shape": pad(shape, size),
            "modes": pad(self.smooth.modes_at(*self.points.T).T, size).T,
        }

    def stored(self, parameters: Parameters, derived: np.ndarray | None) -> Draws:
        assert derived is not None
        held = vars(ENVIRONMENT.unpack(parameters.environment))
        draws = {name: values for name, values in held.items() if name != "galaxies"}
        hosts, draws["udg_clump"] = self.slot_hosts(parameters.clusters)
        described = {
            "udg": stored.describe_hosts(
                self.source_model, hosts, slot_motion(parameters.clusters, hosts.total)
            )
        }
        if self.n_galaxies:
            total, seen = np.unstack(np.asarray(derived, float)[..., : self.n_galaxies, :], axis=-1)
            bright = self.galaxy_hosts(parameters.environment)._replace(total=total)
            described["galaxy"] = stored.describe_hosts(
                self.source_model, bright, galaxy_motion(self._galaxy_rows(parameters.environment))
            )
            described["galaxy"] |= {"members": seen, "core_radius": bright.core}
        return draws | {
            f"{kind}_{name}": values
            for kind, of_kind in described.items()
            for name, values in of_kind.items()
        }

    def restored(self, draws: Draws) -> Parameters:
        usual = np.array([median(prior) for prior in self.environment_priors.values()])
        rows = np.tile(galaxy_rows(usual, self._galaxy), (*draws["n_udg"].shape, 1, 1))
        if self.n_galaxies:
            host = stored.restore_hosts(self.source_model, draws, "galaxy", np.ones(1, bool))
            at = Anchors(*(column[: self.n_galaxies] for column in self.anchors))
            count = np.where(
                at.in_window, draws["galaxy_members"], host.total / at.scale + at.floor
            )
            held = galaxy_traits(host._replace(core=draws["galaxy_core_radius"]))
            held |= {"x_shift": host.x - at.x, "y_shift": host.y - at.y, "count": count}
            held |= {name: draws[f"galaxy_{name}"] for name in MOTION if f"galaxy_{name}" in draws}
            rows[..., : self.n_galaxies, :] = self._galaxy.pack(held)
        active, is_clump = draws["udg_active"].astype(bool), draws["udg_clump"].astype(bool)
        kind = self.clump_threshold + np.where(is_clump, 0.5, -0.5)
        hosts = stored.restore_hosts(self.source_model, draws, "udg", active)
        slots = slot_of(
            hosts, self.log_counts, is_clump, kind, stored.restore_motion(draws, "udg", active)
        )
        return Parameters(ENVIRONMENT.pack(draws | {"galaxies": rows}), slots, active)

    def slot_hosts(self, slot_rows: np.ndarray) -> tuple[Host, np.ndarray]:
        """Return the hosts in these slots, and which of them are clumps."""
        is_clump = slot_rows[..., KIND] > self.clump_threshold
        return slot_host(slot_rows, self.log_counts, is_clump, np), is_clump

    def galaxy_hosts(self, environment: np.ndarray) -> Host:
        """Return the galaxies along a last axis, each with its `count` in place of its total."""
        number = self.n_galaxies
        held = self._galaxy.unpack(self._galaxy_rows(environment))
        return galaxy_host(held, self.anchors.x[:number], self.anchors.y[:number], held.count)

    def galaxy_counts(self, environment: np.ndarray) -> np.ndarray:
        """Return what `EnvironmentTerms.derived` holds, for one draw."""
        in_model = environment / self._units(self.environment_priors)
        return np.asarray(_derived(self._bare_model, in_model), float)

    def structure_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the intensity of the GCs that were set aside, as the model holds intensities."""
        return self.environment_fit.fixed_gcs(x, y) * self.field.window.area

    def red_fraction(self, redness: np.ndarray) -> np.ndarray:
        return special.expit(self.source_model.log_red_odds + redness)

    def depth_at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.source_model.depth_at(self.field.photometry.depth, x, y)

    def emitters(self, parameters: Parameters) -> dict[int, Scatter | Profile]:
        held, contaminants = (
            ENVIRONMENT.unpack(parameters.environment),
            self.environment_fit.contaminant_map,
        )
        amplitudes = held.smooth_mode
        at_cells = np.exp(amplitudes @ self.smooth.at_cells)
        highest = 1.5 * at_cells[self.smooth.areas > 0].max()  # the field rises a little past them

        def keep_free(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            modes = self.smooth.modes_at(*self.to_model_frame(np.column_stack([x, y])).T)
            return np.exp(amplitudes @ modes) / highest

        seen_share = self.share * (at_cells @ self.smooth.weights) / (at_cells @ self.smooth.areas)
        emitters: dict[int, Scatter | Profile] = {
            CONTAMINANT: Scatter(
                held.contaminant_count,
                lambda x, y: (
                    contaminants.at(x, y).sum(axis=0) / contaminants.by_class.sum(axis=0).max()
                ),
            ),
            BACKGROUND: Scatter(held.background_count / seen_share, keep_free),
        }
        if self.environment_fit.structures or self.environment_fit.set_aside:
            emitters[BACKGROUND] = self._with_structures(
                held.background_count / seen_share, keep_free
            )
        for number, host in self._hosts(parameters).items():
            emitters[number] = profile_of(host, np)
        return emitters

    def _with_structures(self, count: float, keep: Callable[..., np.ndarray]) -> Scatter:
        """Return the free GCs and those of the structures, as one scatter."""
        grid = Grid.over(self.field.window.shape, 300)
        x, y = grid.centres()[grid.inside.ravel()].T
        level = count / keep(x[::37], y[::37]).mean()
        structure = self.structure_at(x, y) / self.share
        highest = level + 1.2 * structure.max()
        return Scatter(
            count + structure.mean(),
            lambda x, y: (level * keep(x, y) + self.structure_at(x, y) / self.share) / highest,
        )

    def observe(
        self, rng: np.random.Generator, parameters: Parameters, points: np.ndarray, host: np.ndarray
    ) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        offset, redness = np.zeros((2, len(host)))
        for number, one in self._hosts(parameters).items():
            offset[host == number], redness[host == number] = one.turnover_offset, one.redness
        clumps = np.flatnonzero(parameters.clusters[:, KIND] > self.clump_threshold)
        is_gc = ~np.isin(host, [CONTAMINANT, *(self.n_galaxies + clumps)])
        depth, motion = (
            self.depth_at(*points.T),
            self._motions(parameters, np.where(is_gc, host, -1)),
        )
        kind = self._kinds(rng, points, host, offset)
        emitted = Emitted(is_gc, offset, self.red_fraction(redness), depth, motion, kind)
        seen, columns = self.source_model.measure(rng, emitted)
        return seen, {name: column[seen] for name, column in columns.items()}

    def _kinds(
        self, rng: np.random.Generator, points: np.ndarray, host: np.ndarray, offset: np.ndarray
    ) -> np.ndarray | None:
        """Draw each contaminant's class by the maps. One in a clump has that clump's kind."""
        ends = np.cumsum(self.environment_fit.contaminant_map.at(*points.T), axis=0)
        if len(ends) == 1:
            return None
        classes = np.sum(ends < rng.random(len(host)) * ends[-1], axis=0)
        return np.where(host == CONTAMINANT, classes, np.searchsorted(self.clump_edges, offset))

    def _galaxy_rows(self, environment: np.ndarray) -> np.ndarray:
        return galaxy_rows(environment, self._galaxy)[..., : self.n_galaxies, :]

    def _motions(self, parameters: Parameters, host: np.ndarray) -> Motion | None:
        """Return the motion of each source's host, by its number in a `Catalog`; NaN for none."""
        slots = parameters.clusters
        of_slots = slot_motion(slots, self.slot_hosts(slots)[0].total)
        of_galaxies = galaxy_motion(self._galaxy_rows(parameters.environment))
        if of_slots is None or of_galaxies is None:
            return None
        pairs = zip(of_galaxies, of_slots, strict=True)
        return Motion(*(np.r_[*pair, np.nan][host.clip(min=-1)] for pair in pairs))

    def _hosts(self, parameters: Parameters) -> dict[int, Host]:
        """Return the galaxies and the slots in use, by the host numbers of a `Catalog`."""
        hosts = {}
        if self.n_galaxies:
            bright = self.galaxy_hosts(parameters.environment)
            totals = self.galaxy_counts(parameters.environment)[: self.n_galaxies, 0]
            rows = zip(*bright._replace(total=totals), strict=True)
            hosts = {number: Host(*row) for number, row in enumerate(rows)}
        for slot in np.flatnonzero(parameters.active).tolist():
            hosts[self.n_galaxies + slot] = self.slot_hosts(parameters.clusters[slot])[0]
        return hosts

    @cached_property
    def _bare_model(self) -> SkyTarget:
        nothing = {name: column[:0] for name, column in self.columns.items()}
        return jax.device_put(self.with_points(np.empty(0), np.empty(0), nothing).model())

    def _depth_at_cells(self, field: SmoothField) -> np.ndarray | None:
        if not self.field.photometry.depth:
            return None
        return self.depth_at(*(np.column_stack([field.x, field.y]) * self.length + self.origin).T)


@jax.jit
def _derived(model: SkyTarget, environment: jax.Array) -> Any:
    return model.environment_terms(environment).derived
