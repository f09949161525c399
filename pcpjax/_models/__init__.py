"""The models. Each is one object in a package of its own, and this is the only list of them."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._fit.cluster_process import ClusterProcess
from pcpjax._fit.context import Context
from pcpjax._fit.run import check_size
from pcpjax._models.lgcp import LogGaussianCox
from pcpjax._models.paper import Paper
from pcpjax._models.sky import Sky
from pcpjax._process.marks import Mark
from pcpjax._result import record
from pcpjax._result.fitted import Fitted
from pcpjax._result.settings import Settings, check_choice
from pcpjax._unstated import UNSTATED_MODEL

_METHODS: tuple[ClusterProcess | LogGaussianCox, ...] = (Paper(), Sky(), LogGaussianCox())
_BY_NAME = {method.name: method for method in _METHODS}


def with_model(settings: Settings, fields: Sequence[Field]) -> Settings:
    """The settings, with the model that the fields name if none was asked for."""
    if settings.model is not UNSTATED_MODEL:
        return settings
    named = {field._model or "pcp": field.name for field in fields} or {"pcp": ""}
    if len(named) > 1:
        listed = ", ".join(f"{model} in {name}" for model, name in named.items())
        raise InputError(f"The fields name different models ({listed}). Choose one with --model.")
    return replace(settings, model=named.popitem()[0])


def method_of(settings: Settings) -> ClusterProcess | LogGaussianCox:
    """The model that the settings name, if it can use them."""
    check_choice("model", settings.model, list(_BY_NAME))
    _BY_NAME[settings.model].check(settings)
    return _BY_NAME[settings.model]


def cluster_process(settings: Settings, what: str) -> ClusterProcess:
    if not isinstance(method := method_of(settings), ClusterProcess):
        raise InputError(f"{what} needs a cluster process, and '{method.name}' is none.")
    return method


def run_fit(
    field: Field,
    settings: Settings,
    context: Context,
    own_marks: Sequence[Mark] = (),
    earlier: xr.DataTree | None = None,
) -> Fitted:
    """Fit a field, or go on from `earlier`: a checkpoint or a finished fit of the same field."""
    method = method_of(settings)
    check_size(field)
    return Fitted(method.run(field, settings, context, own_marks, earlier), method, own_marks)


def open_fit(tree: xr.DataTree, own_marks: Sequence[Mark] = ()) -> Fitted:
    return Fitted(tree, method_of(Settings(**record.get_json(tree, "settings"))), own_marks)
