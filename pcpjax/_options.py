"""The options that several functions and commands share, each declared once.

A function takes a whole group, and `spread` gives it one keyword for each option. The commands do
the same with flags, so a line added to a group here reaches all of them.
"""

import inspect
import textwrap
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass, field, fields, is_dataclass, replace
from functools import wraps
from inspect import Parameter
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from pcpjax._errors import InputError, check_choice, whole_number

MOST_SEED = 2**63 - 1
TABLE_SUFFIXES = {"ecsv": "ecsv", "fits": "fits", "votable": "vot", "csv": "csv"}
LATEX = "latex"  # a rounded table for a journal, as .tex and as .mrt

Returned = TypeVar("Returned")


def option(default: Any, text: str, metavar: str | None = None, **of_flag: Any) -> Any:
    """`of_flag` says where the flag differs: in its `name`, `type`, `more` or `negated` text."""
    return field(default=default, metadata={"text": text, "metavar": metavar, **of_flag})


@dataclass(frozen=True, kw_only=True)
class Reading:
    """How to read a catalogue. Each takes the place of what a field file states."""

    distance: Any = option(
        None,
        'Angular-diameter distance, such as "75 Mpc"; or for a scan, a range: "8-80 Mpc".',
        "LENGTH",
        type=str,
    )
    window: Any = option(
        None,
        "The footprint: DS9 regions, STC-S, a MOC, a HEALPix map, or a FITS mask or weight image.",
        "FILE",
        type=Path,
    )
    hdu: int | str | None = option(
        None, "The HDU, table or sheet to read, by number or name.", "NAME", type=str
    )
    redshift: float | None = option(None, "The GCs' redshift, in place of their distance.", "Z")
    select: str | None = option(None, 'Keep only these rows, such as "pGC > 0.5".', "CONDITION")
    field_size: Any = option(
        None,
        'The size of a footprint that the sources place: "202 arcsec", or "3 x 2 arcmin".',
        "LENGTH",
        type=str,
    )
    known: Any = option(
        None, "Galaxies that you know. Those far from a field are ignored.", "TABLE", type=Path
    )
    units: Any = option(
        None,
        "The units of columns, by role or by name.",
        "KEY=UNIT",
        type=list[str],
        more="As in magnitude=nJy,known.light_radius=kpc.",
    )
    columns: Any = option(
        None,
        "The names of columns, by role. A side table's take its prefix, as in known.ra.",
        "ROLE=NAME",
        type=list[str],
        more="As in magnitude=i_psfFlux,color=g,i.",
    )
    features: Any = option(
        None,
        "Further columns that tell GCs from the rest, such as a size or a sharpness.",
        "A,B",
        type=str,
    )
    resolution: Any = option(
        None,
        'Merge sources closer than this, such as "0.2 arcsec"; 0 merges none. By default the '
        "close pairs tell it.",
        "LENGTH",
        type=str,
    )
    confirmed: Any = option(
        None, "Sources that are known to be GCs, by position or by id.", "TABLE", type=Path
    )


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """How long to sample. `Settings` checks the values."""

    chains: int | None = option(
        None, "Chains for each fit. With none stated, enough to fill the cores or devices."
    )
    ess: int = option(1000, "Sample until the effective sample size reaches this.")
    max_draws: int | None = option(
        None,
        "Stop at this many draws. The default is the largest of 100,000, 200 times the ESS, and "
        "6,250 a chain.",
    )
    seed: int = option(0, "The same seed gives the same draws on the same machine.")


TILE_SAMPLING = Sampling(chains=4, ess=400)


@dataclass(frozen=True, kw_only=True)
class Batch:
    """How many fields are worked through."""

    split_by: str | None = option(None, "Make a field of each value of this column.", "COLUMN")
    workers: int | None = option(None, "Local processes; by default, up to one for each core.")
    scheduler: Any = option(
        None, "Run on this Dask scheduler, in place of local processes.", "ADDRESS", type=str
    )
    resume: bool = option(
        False, "Take up a finished run too: to redo what failed, add fields or raise the ESS."
    )
    overwrite: bool = option(False, "Replace what an earlier run wrote, and start afresh.")

    def __post_init__(self) -> None:
        if self.workers is not None:
            object.__setattr__(self, "workers", whole_number("workers", self.workers, 1, 4096))


@dataclass(frozen=True)
class Outputs:
    """What to write beside the files that are always there."""

    report: bool = option(
        True,
        "Whether to write figures and an HTML report.",
        negated="Write no figures and no HTML.",
    )
    table_format: str = option(
        "ecsv",
        "Beside ECSV, write tables as fits, votable or csv; or with latex, for a journal.",
        "KIND",
        name="--format",
    )
    pdf: bool = option(False, "Write the figures as PDF too.")
    image: Any = option(
        None,
        "FITS images, or folders of them, in which to measure and show the diffuse light.",
        "PATH",
        type=list[Path],
        more="Repeat it for each band, and for a weight map, mask or PSF in a file of its own.",
    )
    zero_point: Any = option(
        None,
        "The images' AB zero point, in place of their headers': one for all, or by band or file.",
        "MAG",
        type=list[str],
        more="As in 27, or F814W=25.94,F475W=26.06.",
    )
    pixel_scale: float | None = option(
        None, "The arcseconds in an image's pixel, if it has no WCS or a wrong one.", "ARCSEC"
    )

    def __post_init__(self) -> None:
        check_choice("table format", self.table_format, [*TABLE_SUFFIXES, LATEX])
        images = [self.image] if isinstance(self.image, str | PathLike) else self.image
        object.__setattr__(self, "image", tuple(Path(one) for one in images or () if one) or None)
        object.__setattr__(self, "zero_point", _parse_zero_points(self.zero_point) or None)
        if self.pixel_scale is not None:
            scale = _check_number("--pixel-scale", self.pixel_scale, 1e-4, 1e3, "arcseconds")
            object.__setattr__(self, "pixel_scale", scale)
        if not self.image and (self.zero_point or self.pixel_scale):
            raise InputError("--zero-point and --pixel-scale describe an image. Give --image too.")


def _parse_zero_points(stated: Any) -> dict[str, float]:
    """Return the zero points by band or file name, with "" for all the others."""
    if not isinstance(stated, Mapping):
        listed = stated if isinstance(stated, list | tuple) else [] if stated is None else [stated]
        parts = (part.rpartition("=") for one in listed for part in str(one).split(","))
        stated = {key.strip(): value for key, _, value in parts}
    return {k: _check_number("--zero-point", v, -60, 60, "magnitudes") for k, v in stated.items()}


def _check_number(name: str, value: Any, low: float, high: float, unit: str) -> float:
    with suppress(TypeError, ValueError):
        if low <= float(value) <= high:
            return float(value)
    raise InputError(f"{name} is a number of {unit}, from {low:g} to {high:g}, not {value!r}.")


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """What to simulate for false alarms and completeness."""

    null_fields: int = option(200, "Fields without UDGs to simulate and search.")
    injections: int = option(
        16,
        "UDGs to add to the catalogue for each count and size; 0 adds none. A scan gets 48 times "
        "this number besides, for its selection function.",
    )
    seed: int = option(0, "The same seed gives the same simulations.")

    def __post_init__(self) -> None:
        limits = {"null_fields": (19, 100_000), "injections": (0, 10_000), "seed": (0, MOST_SEED)}
        for name, (low, high) in limits.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), low, high))


def keywords(*groups: Any) -> dict[str, Any]:
    """The groups' options, as the keywords of a function that `spread` made."""
    return {one.name: getattr(group, one.name) for group in groups for one in fields(group)}


def as_keyword(one: Field, default: Any) -> Parameter:
    return Parameter(one.name, Parameter.KEYWORD_ONLY, default=default, annotation=one.type)


def spread(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Replace each parameter whose default is a group by its options, in the docstring too."""
    spreading = spread_as(as_keyword, function)
    groups = _groups(function).values()
    lines = [f"{one.name}: {one.metadata['text']}" for group in groups for one in fields(group)]
    listed = textwrap.indent("\n".join(lines), "    ")
    first, *last = (inspect.getdoc(function) or "").partition("\n\nReturns:")
    spreading.__doc__ = f"{first}\n\nKeyword Args:\n{listed}{''.join(last)}\n"
    return spreading


def spread_as(
    declare: Callable[[Field, Any], Parameter], function: Callable[..., Returned]
) -> Callable[..., Returned]:
    """`declare(option, default)` gives the parameter that stands for an option."""
    signature, groups = inspect.signature(function), _groups(function)
    parameters = []
    for name, parameter in signature.parameters.items():
        if (group := groups.get(name)) is None:
            parameters.append(parameter)
        else:
            parameters += [declare(one, getattr(group, one.name)) for one in fields(group)]

    @wraps(function)
    def gathering(*positional: Any, **given: Any) -> Returned:
        if clash := given.keys() & groups.keys():
            raise TypeError(f"{function.__name__}() got an unexpected keyword '{clash.pop()}'")
        for name, group in groups.items():
            stated = {key: given.pop(key) for key in keywords(group) if key in given}
            given[name] = replace(group, **stated)
        return function(*positional, **given)

    gathering.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering


def _groups(function: Callable[..., Any]) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.values()
    return {one.name: one.default for one in parameters if is_dataclass(one.default)}
