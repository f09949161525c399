"""A fit's tree as a netCDF file: `posterior.nc`, or `checkpoint.nc` while it is unfinished."""

import io
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

from pcpjax._errors import InputError, check_version, naming
from pcpjax._result.migrations import FORMAT_VERSION, migrated

POSTERIOR, CHECKPOINT = "posterior.nc", "checkpoint.nc"
_IS_FLAG = "pcpjax_boolean"


def tree_bytes(tree: xr.DataTree) -> bytes:
    # The checksum turns a damaged file into an error, not into wrong draws.
    packed = {"zlib": True, "complevel": 1, "fletcher32": True}
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        for node in tree.subtree:
            encoding = {
                name: packed
                for name, values in node.data_vars.items()
                if values.size > 1 and values.dtype.kind in "biuf"
            }
            # Beside a Dask client, `to_netcdf` asks the cluster for a lock, and fails on a buffer.
            store = H5NetCDFStore(file, node.name, "w", lock=False)
            _for_arviz(node).dump_to_store(store, encoding=encoding)
    return buffer.getvalue()


def _for_arviz(node: xr.DataTree) -> xr.Dataset:
    """ArviZ cannot summarise or plot a posterior that has booleans, so they become 0 and 1."""
    dataset = node.to_dataset()
    flags = {
        name: values.astype(np.int8).assign_attrs({_IS_FLAG: 1})
        for name, values in dataset.data_vars.items()
        if values.dtype == bool and node.name == "posterior"
    }
    return dataset.assign(flags)


def read_tree(path: Path) -> xr.DataTree:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the folder that a fit wrote.") from None
    try:
        with xr.open_datatree(
            io.BytesIO(content), engine="h5netcdf", decode_timedelta=False
        ) as lazy:
            tree = xr.DataTree.from_dict({node.path: _in_memory(node) for node in lazy.subtree})
    except (OSError, ValueError, KeyError, RuntimeError):
        raise InputError(
            f"{path}: the file is truncated or damaged. Restore it from a copy, or delete it and "
            "run again."
        ) from None
    if tree.attrs.get("inference_library") != "pcpjax":
        raise InputError(f"{path}: this netCDF file was not written by pcpjax.")
    with naming(path):
        check_version(tree.attrs["format_version"], FORMAT_VERSION)
    return migrated(tree)


def _in_memory(node: xr.DataTree) -> xr.Dataset:
    """Plain arrays. xarray's own `load` leaves text tied to the file, and keeps its encoding."""

    def one(variable: xr.DataArray) -> tuple:
        values, attributes = np.array(variable.to_numpy()), dict(variable.attrs)
        if attributes.pop(_IS_FLAG, False):
            values = values.astype(bool)
        return (
            variable.dims,
            values.astype(str) if values.dtype.kind in "OT" else values,
            attributes,
        )

    def plain(variables: Any) -> dict:
        return {name: one(variable) for name, variable in variables.items()}

    return xr.Dataset(plain(node.data_vars), plain(node.coords), node.attrs)
