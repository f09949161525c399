"""Bringing a stored tree of any released format up to today's."""

import json

import xarray as xr

# Version 3 added scans, many bands, velocities and own models, and 4 the version of a fit's model.
FORMAT_VERSION = 4

# Version 1 numbered the tuning's arrays. This is their order.
_TUNING_IN_VERSION_1 = {
    "fast": "births_log_weight births_mean births_sd births_anywhere move_step mean root whitener "
    "environment_step pull_probability move_probability trade",
    "paper": "root centre_step trait_steps on_log_scale move_probability",
}


def migrated(tree: xr.DataTree) -> xr.DataTree:
    if tree.attrs["format_version"] == 1 and "sampler" in tree.children:
        names = _TUNING_IN_VERSION_1[json.loads(tree.attrs["settings"])["sampler"]].split()
        renames = {f"tuning_{number}": f"tuning_{name}" for number, name in enumerate(names)}
        tree["sampler"] = tree["sampler"].to_dataset().rename(renames)
    if tree.attrs["format_version"] < 4 and "settings" in tree.attrs:
        tree.attrs["model_version"] = json.dumps(1)
    tree.attrs["format_version"] = FORMAT_VERSION
    return tree
