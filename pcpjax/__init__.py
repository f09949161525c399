"""Find ultra-diffuse galaxies from their globular clusters.

>>> import pcpjax as pcp
>>> pcp.scan("sources.fits", distance="75 Mpc").candidates  # doctest: +SKIP

`pcpjax.priors` has the prior distributions, and `pcpjax.core` the pure JAX functions.
For any other point pattern, fit a `ClusterModel` with one of `pcpjax.shapes`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from pcpjax._errors import InputError
from pcpjax._machine import share_gpus as _share_gpus
from pcpjax._version import __version__

if TYPE_CHECKING:
    from pcpjax import core, priors, shapes
    from pcpjax._analysis.regions import NestedRegions
    from pcpjax._api.evaluating import evaluate
    from pcpjax._api.fitting import fit, load, simulate
    from pcpjax._api.light import measure_light
    from pcpjax._api.result import Result
    from pcpjax._api.scanning import Scan, scan
    from pcpjax._api.surveying import Survey, measure, survey
    from pcpjax._field.field import Field
    from pcpjax._field.fieldfile import load_field
    from pcpjax._field.objects import Galaxy, KnownUDG
    from pcpjax._geometry.window import Window
    from pcpjax._models.cluster import ClusterModel
    from pcpjax._models.lgcp import LGCPModel
    from pcpjax._models.paper import PaperModel
    from pcpjax._models.sky import SkyModel
    from pcpjax._process.marks import Mark

__all__ = [
    "ClusterModel",
    "Field",
    "Galaxy",
    "InputError",
    "KnownUDG",
    "LGCPModel",
    "Mark",
    "NestedRegions",
    "PaperModel",
    "Result",
    "Scan",
    "SkyModel",
    "Survey",
    "Window",
    "__version__",
    "core",
    "evaluate",
    "fit",
    "load",
    "load_field",
    "measure",
    "measure_light",
    "priors",
    "scan",
    "shapes",
    "simulate",
    "survey",
]

# Names load on first use: the libraries behind them take seconds, and `--help` needs none.
_HOMES = {
    "ClusterModel": "_models.cluster",
    "Field": "_field.field",
    "Galaxy": "_field.objects",
    "KnownUDG": "_field.objects",
    "LGCPModel": "_models.lgcp",
    "Mark": "_process.marks",
    "NestedRegions": "_analysis.regions",
    "PaperModel": "_models.paper",
    "Result": "_api.result",
    "Scan": "_api.scanning",
    "SkyModel": "_models.sky",
    "Survey": "_api.surveying",
    "Window": "_geometry.window",
    "evaluate": "_api.evaluating",
    "fit": "_api.fitting",
    "load": "_api.fitting",
    "load_field": "_field.fieldfile",
    "measure": "_api.surveying",
    "measure_light": "_api.light",
    "scan": "_api.scanning",
    "simulate": "_api.fitting",
    "survey": "_api.surveying",
}

_share_gpus()


def __getattr__(name: str) -> Any:
    if name in ("core", "priors", "shapes"):
        return import_module(f"pcpjax.{name}")
    if name in _HOMES:
        return getattr(import_module(f"pcpjax.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'pcpjax' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
