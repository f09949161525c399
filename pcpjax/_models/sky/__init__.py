"""The sky model: hosts of any richness among raw sources, at any distance and depth."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from astropy.table import Table

from pcpjax._analysis.cluster_sample import ClusterSample
from pcpjax._errors import InputError
from pcpjax._field.completeness import Completeness
from pcpjax._field.field import Field, merge_repeats
from pcpjax._field.priors import LogNormal, Prior, median
from pcpjax._fit.model import Injector, Model, StatedModel
from pcpjax._fit.presentation import FigureKind, Presentation
from pcpjax._fit.refits import Effort
from pcpjax._fit.simulation import Simulation
from pcpjax._fit.tables import PosteriorSummary
from pcpjax._fit.tiling import Tiling
from pcpjax._legacy.multiband import Multiband
from pcpjax._models.sky import learning, mock, tables, tile_population
from pcpjax._models.sky.environment_fit import decode_source_model, from_facts, to_facts
from pcpjax._models.sky.setup import SkySetup, sky_sizes
from pcpjax._models.sky.start import fit_environment
from pcpjax._notice import UNDECLARED_GALAXY, Notice, without
from pcpjax._photometry.model import Mixture
from pcpjax._process.marks import Mark
from pcpjax._process.padding import Sizes
from pcpjax._process.setup import Draws, Setup
from pcpjax._process.target import Parameters
from pcpjax._result.density import Density
from pcpjax._result.estimates import Estimates
from pcpjax._result.scanned import ScannedField
from pcpjax._result.settings import Settings
from pcpjax._result.views import StoredFit
from pcpjax._sky import priors, stored
from pcpjax._sky.source_model import SourceModel


class SkyModel(StatedModel):
    """The model for any catalogue of point sources, cleaned or not. Its name is "sky".

    Args:
        priors: As for `fit`.
    """

    def _parts(self, field: Field | None) -> Model:
        return SKY


class _Density(Density):
    reads = ("photometry", "distance_modulus")
    version = priors.VERSION

    def check(self, settings: Settings) -> None:
        if settings.marks or settings.sampler != "fast":
            raise InputError(
                "The sky model uses the photometry by itself, and has one sampler. Leave out "
                "--marks and --sampler, or use --model pcp."
            )

    def clean(self, field: Field) -> Field:
        return merge_repeats(field)

    def learn(self, field: Field, settings: Settings) -> Estimates:
        return _estimates(field, learning.assess(field))

    def setup(
        self,
        field: Field,
        settings: Settings,
        estimates: Estimates,
        custom_marks: Sequence[Mark] = (),
        sizes: Sizes = Sizes(),
    ) -> Setup:
        return SkySetup(field, from_facts(estimates.facts), sizes, self.find_version(estimates))

    def field_notices(self, field: Field) -> list[Notice]:
        return without(UNDECLARED_GALAXY, field.notices)

    def decode_prior(self, stored: Any) -> Prior | float:
        return priors.decoded(stored)

    def list_clusters(self, draws: Draws) -> ClusterSample:
        return stored.list_hosts(draws)


class _Presentation(Presentation):
    source, host = "source", "galaxy"
    host_labels: ClassVar = {
        "total_count": "All its GCs",
        "half_number_radius": "Half-number radius",
        "index": "Sérsic index",
    }
    map_meaning = "Intensity of hosts, posterior over prior"
    headline_draw = ("n_udg", "Number of hosts")

    def tables(self, found: PosteriorSummary, estimates: Estimates) -> tuple[Table, Table]:
        return tables.completed(found, *super().tables(tables.complete_totals(found), estimates))

    def column_notes(self, radius: str) -> list[str]:
        return [
            *super().column_notes(radius),
            "Kind and Total: bright if declared or known to be, as wide as a giant, or with over "
            f"{priors.RICHEST_FAINT:.0f} GCs of all luminosities. GCs cannot tell a UDG from "
            "another faint galaxy.",
        ]

    def host_priors(self, fit: StoredFit) -> dict[str, np.ndarray]:
        assert isinstance(fit.setup, SkySetup)
        return mock.prior_hosts(np.random.default_rng(0), fit.setup, 20_000)

    def figures(self, fit: StoredFit) -> list[str]:
        assert isinstance(fit.setup, SkySetup)
        has_bands = _has_bands(fit.setup.source_model)
        return ["photometry"] * ("udg_turnover" in fit.tree["posterior"]) + ["bands"] * has_bands

    def scan_figures(self, scanned: ScannedField) -> list[str]:
        return ["bands"] * _has_bands(decode_source_model(scanned.source_model))

    def figure_kinds(self) -> dict[str, FigureKind]:
        from pcpjax._models.sky import figures  # matplotlib is slow to import

        return {
            "photometry": FigureKind(figures.plot_photometry, (10.0, 4.6), 2),
            "bands": FigureKind(figures.plot_sources, (11.5, 6.6)),
            "luminosity_function": FigureKind(figures.plot_luminosity_function, (4.5, 3.6)),
        }


class _Tiling(Tiling):
    whole_field_priors = (*Tiling.whole_field_priors, "contaminant_count", "expected_clumps")
    joins_images = True

    def abundance(self, field: Field) -> Prior:
        return priors.abundance(field)

    def tile_abundance(self, field: Field, share: float) -> Prior:
        return LogNormal(median(self.abundance(field)) * share, 1.0)

    def sizes(self, field: Field) -> Sizes:
        return sky_sizes(field, median(self.abundance(field)))

    def completeness(self, field: Field) -> Completeness | None:
        return learning.completeness(field)

    def learn_whole(self, field: Field) -> Estimates:
        source_model, notices, warnings = learning.assess(field)
        return Estimates(facts=to_facts(source_model), notices=notices, warnings=warnings)

    def learn_part(self, field: Field, whole: Estimates) -> Estimates:
        source_model = decode_source_model(whole.facts).of_part(field.columns, len(field))
        return _estimates(
            field, learning.Assessed(source_model, [*whole.notices], [*whole.warnings])
        )

    def host_draws(self, fit: StoredFit) -> tile_population.HostDraws | None:
        return tile_population.host_draws(fit)

    def pool(
        self, fields: Sequence[Field], hosts: Sequence[Any], worth: Sequence[float]
    ) -> tile_population.TilePopulation | None:
        return tile_population.pool(fields, hosts, worth)


def _has_bands(source_model: SourceModel) -> bool:
    return isinstance(source_model, Mixture | Multiband) and source_model.tells_clumps


def _simulate(
    rng: np.random.Generator, field: Field | None, settings: Settings, custom: Sequence[Mark]
) -> Simulation:
    return mock.example(rng) if field is None else mock.prior_field(rng, field)


def _null_field(rng: np.random.Generator, fit: StoredFit, draw: Parameters) -> Setup:
    assert isinstance(fit.setup, SkySetup)
    return mock.null_field(rng, fit.setup, draw, np.asarray(fit.members["p_gc"]))


def _estimates(field: Field, assessed: learning.Assessed) -> Estimates:
    facts = to_facts(fit_environment(field, assessed.source_model))
    return Estimates(facts=facts, notices=assessed.notices, warnings=assessed.warnings)


TILING = _Tiling()
INJECTOR = Injector(
    null_field=_null_field,
    inject=mock.injected,
    counts=(5, 10, 15, 25, 40),
    meaning="All GCs of the injected host, some of which the catalogue misses",
    effort=Effort(blocks=8, windows=5, at_once=1),  # alone, a field skips its spare galaxies
)
SKY = Model(
    name="sky",
    density=_Density(),
    presentation=_Presentation(),
    simulator=_simulate,
    injector=INJECTOR,
    tiling=TILING,
)
