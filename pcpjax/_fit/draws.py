"""Draws as they are stored: named arrays in the user's units and the astronomer's form.

An empty slot holds zeros, never NaN, so that it cannot spread into a diagnostic.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from pcpjax._field.priors import median
from pcpjax._model import udg_number
from pcpjax._model.model import GALAXY_PARAMETERS, Parameters
from pcpjax._model.sersic import half_number_radius, major_axis_form
from pcpjax._model.setup import Setup
from pcpjax._sampler.kernel import Block

Draws = dict[str, np.ndarray]

_ELLIPSE = ("udg_radius", "udg_axis_ratio", "udg_angle")


def stored_form(setup: Setup, block: Block) -> Draws:
    """One field's draws, with the UDGs in the first slots and no more slots than they fill."""
    environment, udgs, active = setup.to_user_units(block.parameters)
    precision, number = block.parameters.udgs.dtype, active.sum(axis=-1)
    order = np.argsort(~active, axis=-1, kind="stable")[..., : max(number.max(), 1)]
    active = np.take_along_axis(active, order, axis=-1)
    udgs = np.where(active[..., None], np.take_along_axis(udgs, order[..., None], axis=-2), 1.0)

    draws = environment_draws(setup, environment)
    slots = dict(zip(setup.udg_names, np.moveaxis(udgs, -1, 0), strict=True))
    swapped = slots["udg_axis_ratio"] > 1
    slots |= dict(zip(_ELLIPSE, major_axis_form(*(slots[name] for name in _ELLIPSE)), strict=True))
    slots["udg_half_number_radius"] = half_number_radius(slots["udg_radius"], slots["udg_index"])
    draws |= {name: np.where(active, values, 0.0) for name, values in slots.items()}
    # Positions keep their float64, which a large offset needs.
    exact = ("udg_x", "udg_y", "udg_half_number_radius")
    draws = {n: values if n in exact else values.astype(precision) for n, values in draws.items()}
    statistics = {
        "total_log_likelihood": np.asarray(block.log_likelihood),
        "udg_axes_swapped": swapped,
    }
    return {"n_udg": number.astype(np.int32), "udg_active": active} | draws | statistics


def environment_draws(setup: Setup, environment: np.ndarray) -> Draws:
    """The environment by name, with the galaxies along a last axis and without their padding."""
    fixed = dict(zip(setup.environment_priors, np.moveaxis(environment, -1, 0), strict=True))
    draws = {name: values for name, values in fixed.items() if ":" not in name}
    for key in GALAXY_PARAMETERS if setup.field.galaxies else ():
        columns = [fixed[f"galaxy_{key}:{k}"] for k in range(len(setup.field.galaxies))]
        draws[f"galaxy_{key}"] = np.stack(columns, axis=-1)
    return draws


def joined(pieces: Sequence[Draws]) -> Draws:
    """Consecutive draws as one."""
    slots = max(piece["udg_active"].shape[-1] for piece in pieces)
    return {
        name: np.concatenate([_with_slots(name, piece[name], slots) for piece in pieces], axis=1)
        for name in pieces[0]
    }


def as_parameters(setup: Setup, draws: Mapping[str, np.ndarray]) -> Parameters:
    """The draws as the model's parameters, in the user's units, with a padded number of slots."""
    slots = setup.sizes.capacity
    while slots < draws["udg_active"].shape[-1]:
        slots = udg_number.grown(slots)
    draws = {name: _with_slots(name, values, slots) for name, values in draws.items()}
    environment = []
    for name, prior in setup.environment_priors.items():
        key, _, galaxy = name.partition(":")
        if not galaxy:
            environment.append(draws[key])
        elif int(galaxy) < len(setup.field.galaxies):
            environment.append(draws[key][..., int(galaxy)])
        else:
            environment.append(np.full(draws["n_udg"].shape, median(prior)))
    swapped, (radius, ratio, angle) = draws["udg_axes_swapped"], (draws[name] for name in _ELLIPSE)
    draws["udg_radius"] = np.where(swapped, radius * ratio, radius)
    draws["udg_axis_ratio"] = np.divide(1, ratio, out=ratio.copy(), where=swapped)
    draws["udg_angle"] = np.where(swapped, (angle - 90) % 180, angle)
    udgs = np.stack([draws[name] for name in setup.udg_names], axis=-1)
    return Parameters(np.stack(environment, axis=-1), udgs, draws["udg_active"])


def _with_slots(name: str, values: np.ndarray, slots: int) -> np.ndarray:
    if not name.startswith("udg_"):
        return values
    return np.pad(values, [(0, 0), (0, 0), (0, slots - values.shape[-1])])
