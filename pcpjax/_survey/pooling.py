"""Learning the population from a survey's tiles, and refitting those that were far from it."""

import logging
from collections.abc import Callable, Sequence

import numpy as np
from astropy.table import Table

from pcpjax._field.field import Field, replace
from pcpjax._fit.tiling import PooledPopulation, Tiling
from pcpjax._report.wording import counted
from pcpjax._survey.tasks import Outcome, Task, make_task

log = logging.getLogger("pcpjax")

_FEWEST_DRAWS, _MOST_ROUNDS = 100, 2  # that count in a tile, once they are weighted


def pool_tiles(
    tiling: Tiling,
    fields: Sequence[Field],
    tasks: Sequence[list[Task]],
    done: dict[str, Outcome],
    fit: Callable[[list[Task]], dict[str, Outcome]],
) -> tuple[Table, dict[str, np.ndarray]] | None:
    """Return the population's table, and each tile's probabilities under it; or None.

    A tile that is refitted takes its former self's place in `tasks` and in `done`.
    """
    for round_ in range(_MOST_ROUNDS + 1):
        places = [
            (of_field, k)
            for of_field in tasks
            for k, task in enumerate(of_field)
            if done[task.key].digest
        ]
        digests = [digest for of_field, k in places if (digest := done[of_field[k].key].digest)]
        hosts = [digest.hosts for digest in digests if digest.hosts]
        worth = [1 / sum(task.tile.share for task in of_field) for of_field, _ in places]
        population = tiling.pool(fields, hosts, worth) if len(hosts) == len(places) else None
        if population is None:
            return None
        weights = [population.weights(place) for place in range(len(hosts))]
        failing = [
            p
            for p, w in zip(places, weights, strict=True)
            if 1 / (w @ w) < min(_FEWEST_DRAWS, len(w) / 10)
        ]
        if not failing or round_ == _MOST_ROUNDS:
            break
        log.warning(
            f"Refitting {counted(len(failing), 'tile')} with the population that was learned."
        )
        again = [_with_priors(of_field[k], population) for of_field, k in failing]
        done |= fit(again)
        for (of_field, k), task in zip(failing, again, strict=True):
            of_field[k] = task if done[task.key].digest else of_field[k]
    assert population is not None
    if failing:
        log.warning(
            f"In {counted(len(failing), 'tile')} few draws suit the population, "
            "so the chances there are rough."
        )
    chances = {
        of_field[k].key: np.round(population.probabilities(place, weights[place]), 10)
        for place, (of_field, k) in enumerate(places)
    }
    return population.table(any(field.known for field in fields)), chances


def _with_priors(task: Task, population: PooledPopulation) -> Task:
    field = task.tile.field
    tile = task.tile._replace(
        field=replace(field, priors=field.priors | population.priors_for(field))
    )
    return make_task(tile, task.settings, task.custom_marks, task.sizes)
