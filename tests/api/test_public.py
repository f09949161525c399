"""What programs may rely on. A line of public.txt may be added, but never changed or removed."""

import inspect
import subprocess
import sys
from pathlib import Path

import typer

import pcpjax as pcp
from pcpjax._cli import app
from pcpjax.priors import Fixed

PINNED = Path(__file__).with_name("public.txt")
OF_ANY_SHAPE = ("expected_clusters", "background_count", "count", "radius")
NOT_BUILT_BY_USERS = (
    pcp.Result,
    pcp.Scan,
    pcp.Survey,
    pcp.InputError,
    pcp.core.State,
    pcp.core.Info,
)


def arguments(name, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, parameter in enumerate(parameters):
        position = f"{place}: " if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({position}{parameter.replace(annotation=parameter.empty)})"


def attributes(name, value):
    for attribute in dir(value):
        if not attribute.startswith("_") and not hasattr(tuple, attribute):
            yield f"{name}.{attribute}"
            if inspect.ismethod(method := getattr(value, attribute)):
                yield from arguments(f"{name}.{attribute}", method)


def python_surface(result):
    for module in (pcp, pcp.core, pcp.priors, pcp.shapes):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield name
            if callable(value) and value not in NOT_BUILT_BY_USERS:
                yield from arguments(name, value)
    survey = pcp.load(Path(__file__).parents[1] / "stored" / "v1" / "survey")
    for name, value in {
        "Result": result,
        "Field": result.field,
        "Window": result.field.window,
        "Survey": survey,
        "Scan": pcp.load(Path(__file__).parents[1] / "stored" / "v3" / "scan"),
        "Problem": pcp.core.Problem(result.field),
        "ClusterModel": pcp.ClusterModel(
            pcp.shapes.Sersic(), dict.fromkeys(OF_ANY_SHAPE, Fixed(1))
        ),
        "Sersic": pcp.shapes.Sersic(),
        "simulate()": pcp.simulate(),
        "evaluate()": pcp.evaluate(result),
        "Result.intensity": result.intensity,
        "Result.detection_region()": result.detection_region(area=0.01),
    }.items():
        yield from attributes(name, value)
    for name, keys in {
        "Info": pcp.core.Info._fields,
        "Result.candidates": result.candidates.colnames,
        "Result.members": result.members.colnames,
        "Result.summary": result.summary,
        "Result.datatree['posterior']": result.datatree["posterior"].data_vars,
        "Survey.summary": survey.summary,
        "Survey.tiles": survey.tiles.colnames,
        "Survey.candidates": set(survey.candidates.colnames) - set(result.candidates.colnames),
    }.items():
        yield from (f"{name}[{key!r}]" for key in keys)


def command_surface():
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            for flag in parameter.opts:
                yield f"pcpjax {name} {flag} = {parameter.default}"


def test_the_public_names_are_the_pinned_ones(result):
    now, pinned = (
        {*python_surface(result), *command_surface()},
        set(PINNED.read_text().splitlines()),
    )
    assert sorted(pinned - now) == [], "these would break programs that use them"
    assert sorted(now - pinned) == [], "make these private, or add them to public.txt for good"


def test_importing_changes_no_global_setting():
    script = """
import sys
import pcpjax, pcpjax._cli
assert not {"jax", "numpy", "astropy", "matplotlib"} & set(sys.modules), "--help would be slow"

import warnings, jax, matplotlib, numpyro, optax, xarray, scipy.stats, astropy.table, shapely
def settings():
    return dict(jax.config.values), dict.copy(matplotlib.rcParams), list(warnings.filters)
before = settings()
from pcpjax import *
assert settings() == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
