"""The work on one tile. A task and its outcome carry all they need, so workers share no disk."""

import hashlib
import json
import re
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import asdict, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import jax
import numpy as np
from astropy.table import Table
from threadpoolctl import threadpool_limits

from pcpjax._analysis.intensity_map import Map
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._fit.context import Context
from pcpjax._fit.fitted import Fitted
from pcpjax._fit.run import run_fit
from pcpjax._models import find_model
from pcpjax._notice import Notice
from pcpjax._process.marks import Mark
from pcpjax._process.padding import Sizes
from pcpjax._result import record
from pcpjax._result.estimates import Estimates
from pcpjax._result.settings import Settings
from pcpjax._result.store import tree_bytes
from pcpjax._survey.tiling import Tile


class Work(Protocol):
    """What a worker is given, such as a `Job`."""

    @property
    def sizes(self) -> Sizes: ...

    @property
    def run(self) -> Callable[[], "Outcome"]: ...


AnyWork = TypeVar("AnyWork", bound=Work)


class Task(NamedTuple):
    """One tile to fit.

    Attributes:
        key: Its folder's name. It changes with anything that would change the draws.
    """

    key: str
    tile: Tile
    settings: Settings
    custom_marks: tuple[Mark, ...]
    sizes: Sizes

    def run(self) -> "Outcome":
        context = Context(quiet=True, lanes=1, sizes=self.sizes, whole=self.tile.whole)
        model = find_model(self.settings.model)
        fitted = run_fit(model, self.tile.field, self.settings, context, self.custom_marks)
        return Outcome(tree_bytes(fitted.tree), digest(fitted))


class Digest(NamedTuple):
    """What the merged list needs of a fitted tile.

    Attributes:
        numbers: How many draws have 0, 1, 2, ... UDGs.
        present: The same among the draws that have each candidate, as (candidate, number).
        hosts: As from `Tiling.host_draws`.
    """

    summary: dict
    candidates: Table
    intensity: Map
    numbers: np.ndarray
    present: np.ndarray
    hosts: Any
    notices: Sequence[Notice] = ()


class Outcome(NamedTuple):
    """The bytes of a job's file, and what its engine needs of it; or why there are none."""

    content: bytes | None
    digest: Any
    error: str = ""


def make_task(tile: Tile, settings: Settings, custom_marks: tuple[Mark, ...], sizes: Sizes) -> Task:
    """Return a tile's task, whose seed comes from its content and not from the order of work."""
    tree = record.new_tree(tile.field, settings, Estimates())
    content, precision = (
        record.fingerprint(tree, find_model(settings.model).density.reads),
        record.get_json(tree, "precision"),
    )
    stated = {
        name: value for name, value in asdict(settings).items() if name not in ("ess", "max_draws")
    }
    priors = [str((mark.priors, mark.udg_priors)) for mark in custom_marks]
    parts = [content, stated, priors, precision, tile.field.name]
    key = folder_name(tile.field, [*parts, tile.whole.facts] if tile.whole else parts)
    seed = int(hashlib.sha256(f"{content} {settings.seed}".encode()).hexdigest()[:15], 16)
    return Task(key, tile, replace(settings, seed=seed), custom_marks, sizes)


def folder_name(field: Field, contents: list) -> str:
    """Return the field's name with a digest of these JSON values."""
    slug = re.sub(r"[^A-Za-z0-9]+", "-", field.name).strip("-")[-60:] or "field"
    return f"{slug}-{hashlib.sha256(json.dumps(contents).encode()).hexdigest()[:10]}"


def outcome_of(task: Work, float64: bool | None = None) -> Outcome:
    """Run a task. A worker is told the precision, as it knows nothing of our JAX settings."""
    try:
        precision = nullcontext() if float64 is None else jax.enable_x64(float64)
        # The matrices are small, and BLAS's threads would spend their time waiting for each other.
        with precision, threadpool_limits(1, "blas"):
            return task.run()
    except InputError as error:
        return Outcome(None, None, str(error))
    except Exception as error:  # one tile must not stop the rest
        return Outcome(None, None, "".join(traceback.format_exception_only(error)).strip())


def digest(fitted: Fitted) -> Digest:
    number = fitted.draws["n_udg"].ravel()
    numbers = np.bincount(number)
    discs = (
        fitted.clusters.presence(fitted.candidate_clusters(row["id"])).ravel()
        for row in fitted.candidates
    )
    present = np.reshape(
        [np.bincount(number[has], minlength=len(numbers)) for has in discs], (-1, len(numbers))
    )
    x, y, values = fitted.intensity
    coarse = (
        Map(x[1::3], y[1::3], values[1::3, 1::3].astype(np.float32))
        if min(values.shape) > 9
        else fitted.intensity
    )
    hosts = fitted.model.require(fitted.model.tiling, "A survey").host_draws(fitted)
    return Digest(
        fitted.summary,
        fitted.candidates,
        coarse,
        numbers,
        present,
        hosts,
        record.get_notices(fitted.tree),
    )
