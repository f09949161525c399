"""A fit as one tree in ArviZ's schema: the only thing that a result is made of.

The layout is a stored format. Changing what a name means needs a new `FORMAT_VERSION` and a
step in `migrations.py`.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
import xarray as xr
from astropy.table import Column, Table

from pcpjax._field.field import Field
from pcpjax._field.record import field_from_record, field_to_record
from pcpjax._notice import Notice, decode_notices, encode_codes
from pcpjax._process.setup import Draws
from pcpjax._result.checkpoint import Run
from pcpjax._result.draws import join_draws
from pcpjax._result.estimates import Estimates
from pcpjax._result.migrations import FORMAT_VERSION
from pcpjax._result.settings import Settings
from pcpjax._sampler.devices import in_float64
from pcpjax._sampler.state import MOVES
from pcpjax._version import __version__

# Among `Estimates.facts`: the names that a model's draws are stored under, by the kernel's own.
PUBLIC_NAMES = "public_names"

_STATISTICS = ("total_log_likelihood", "udg_axes_swapped", "diverging")
_PLACES, _ANGLES = ("udg_x", "udg_y", "galaxy_x", "galaxy_y"), ("udg_angle", "galaxy_angle")
_COUNTERS = ("blocks_run", "next_check", "compile_seconds", "sampling_seconds")


def tree_of_field(field: Field) -> xr.DataTree:
    description, arrays = field_to_record(field)
    tree = xr.DataTree.from_dict({"observed_data": _per_gc(arrays)})
    tree.attrs = {"format_version": FORMAT_VERSION, "inference_library": "pcpjax"}
    put_json(tree, field=description)
    return tree


def new_tree(field: Field, settings: Settings, estimates: Estimates) -> xr.DataTree:
    """A tree with what a fit starts from."""
    tree = tree_of_field(field)
    if estimates.columns:
        tree["constant_data"] = _per_gc(estimates.columns)
    versions = {name: version(name) for name in ("jax", "numpy", "arviz")} | {"pcpjax": __version__}
    precision = "float64" if in_float64() else "float32"
    put_json(tree, settings=asdict(settings), versions=versions)
    put_json(tree, notices=estimates.notices, warnings=estimates.warnings, learned=estimates.facts)
    put_json(tree, model_version=estimates.model_version)
    put_json(tree, precision=precision, notice_codes=encode_codes(estimates.notices))
    return tree


def get_estimates(tree: xr.DataTree) -> Estimates:
    return Estimates(
        columns=get_arrays(tree, "constant_data"),
        facts=get_json(tree, "learned", {}),
        notices=get_notices(tree),
        warnings=get_json(tree, "warnings", []),
        model_version=get_json(tree, "model_version"),
    )


def get_notices(tree: xr.DataTree) -> list[Notice]:
    return decode_notices(get_json(tree, "notices"), get_json(tree, "notice_codes"))


def put_json(tree: xr.DataTree, **values: Any) -> None:
    for name, value in values.items():
        tree.attrs[name] = json.dumps(value, default=lambda array: array.tolist())


def get_json(tree: xr.DataTree, name: str, default: Any = None) -> Any:
    return json.loads(tree.attrs[name]) if name in tree.attrs else default


def get_field(tree: xr.DataTree) -> Field:
    return field_from_record(get_json(tree, "field"), get_arrays(tree, "observed_data"))


def fingerprint(tree: xr.DataTree, also: Sequence[str] = ()) -> str:
    """A digest of all in the field that can change a draw, given `Method.reads`."""
    field = get_json(tree, "field")
    stated = [field[key] for key in ("window", "margin", "galaxies", "priors", "magnitude_limit")]
    stated.append(field["frame"]["kpc_per_unit"])
    stated += [field.get(key) for key in also]
    digest = hashlib.sha256(json.dumps(stated, sort_keys=True).encode())
    for name, values in sorted(get_arrays(tree, "observed_data").items()):
        digest.update(
            name.encode() + np.nan_to_num(values, nan=np.inf, posinf=np.inf).astype("<f8").tobytes()
        )
    return digest.hexdigest()


def get_arrays(tree: xr.DataTree, group: str) -> dict[str, np.ndarray]:
    if group not in tree.children:
        return {}
    return {unquote(str(name)): values.to_numpy() for name, values in tree[group].data_vars.items()}


def public_name(names: Mapping[str, str], name: str) -> str:
    """A key of `names` that ends in an underscore stands for all the names that start with it."""
    start = name[: name.find("_") + 1]
    return names.get(name) or names.get(start, start) + name.removeprefix(start)


def public_names(tree: xr.DataTree) -> dict[str, str]:
    return get_json(tree, "learned", {}).get(PUBLIC_NAMES, {})


def with_public_names(tree: xr.DataTree, values: Mapping[str, Any]) -> dict[str, Any]:
    names = public_names(tree)
    return {public_name(names, name): value for name, value in values.items()}


def put_draws(tree: xr.DataTree, draws: Draws, field: Field) -> None:
    groups: dict[str, dict] = {"posterior": {}, "sample_stats": {}}
    for name, values in draws.items():
        third = "slot" if name.startswith("udg_") else name.split("_")[0]
        is_length = name.endswith(("_radius", "_range")) or name in ("radius", *_PLACES)
        unit = field.unit if is_length else "deg" if name in _ANGLES else ""
        variable = (
            ("chain", "draw", third)[: values.ndim],
            values,
            {"units": unit} if unit else {},
        )
        groups["sample_stats" if name in _STATISTICS else "posterior"][name] = variable
    for group, variables in groups.items():
        dataset = xr.Dataset(with_public_names(tree, variables))
        tree[group] = dataset.assign_coords({dim: np.arange(n) for dim, n in dataset.sizes.items()})


def get_draws(tree: xr.DataTree) -> Draws:
    """Under the kernel's names."""
    names = {public: name for name, public in public_names(tree).items()}
    stored = get_arrays(tree, "posterior") | get_arrays(tree, "sample_stats")
    return {public_name(names, name): values for name, values in stored.items()}


def put_run(tree: xr.DataTree, run: Run, field: Field) -> None:
    put_draws(tree, join_draws(run.pieces), field)
    state = {
        name: ([f"{name}_axis_{axis}" for axis in range(np.ndim(values))], values)
        for name, values in run.state.items()
    }
    counts = {name: (("chain", "move"), getattr(run, name)) for name in ("proposed", "accepted")}
    counters = {name: getattr(run, name) for name in _COUNTERS}
    tree["sampler"] = xr.Dataset(state | counts, {"move": list(MOVES)}, counters)


def get_run(tree: xr.DataTree) -> Run:
    state = get_arrays(tree, "sampler")
    counters = {name: np.asarray(tree["sampler"].attrs[name]).item() for name in _COUNTERS}
    # By name, so that a new kind of update changes no stored file.
    known = tree["sampler"].to_dataset().reindex(move=list(MOVES), fill_value=0)
    counts: dict[str, Any] = {name: known[name].to_numpy() for name in ("proposed", "accepted")}
    state = {name: values for name, values in state.items() if name not in counts}
    return Run((get_draws(tree),), state, **counts, **counters)


def put_table(tree: xr.DataTree, group: str, table: Table) -> None:
    tree[group] = xr.Dataset(
        {
            name: (
                f"{group}_row",
                np.asarray(c),
                {"units": str(c.unit or ""), "long_name": c.description or ""},
            )
            for name, c in table.columns.items()
        },
        attrs={"columns": json.dumps(table.colnames)},
    )


def get_table(tree: xr.DataTree, group: str) -> Table:
    table = Table()
    for name in json.loads(tree[group].attrs["columns"]):
        stored = tree[group][name]
        table[name] = Column(
            stored.to_numpy().copy(),
            unit=stored.attrs["units"] or None,
            description=stored.attrs["long_name"],
        )
    return table


def _per_gc(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    # A user's column may have characters in its name that netCDF does not allow.
    return xr.Dataset({quote(name, safe=""): ("gc", values) for name, values in arrays.items()})
