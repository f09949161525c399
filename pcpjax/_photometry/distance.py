"""Hosts at an unknown distance, which their luminosity function and their size then tell.

A field with a range of distances is laid out at their geometric mean. A host that is e^s times as
far looks e^s times smaller there, and its turnover is 5 s / ln 10 magnitudes fainter. That s is its
`log_distance`. The free GCs, which lie at all distances, keep one broad luminosity function.
"""

from dataclasses import replace

import numpy as np

from pcpjax._astronomy import distances
from pcpjax._astronomy.luminosity import TYPICAL_WIDTH
from pcpjax._errors import InputError
from pcpjax._field.field import Field
from pcpjax._field.field import replace as changed
from pcpjax._field.photometry import expected_turnover
from pcpjax._photometry.luminosity import LuminosityFunction, LuminosityModel
from pcpjax._sky.source_model import SourceModel

MAGNITUDES_PER_E_FOLD = 5 / np.log(10)
_LENGTH_PRIORS = ("udg_radius", "udg_half_number_radius")


def half_range(field: Field) -> float:
    """Return the largest `log_distance`; 0 if the distance is known."""
    ends = field.frame.distance_range
    return float(np.log(ends[1] / ends[0]) / 2) if ends else 0.0


def modulus_sd(field: Field) -> float:
    """Return the sd of the distance modulus, if all in the range are as likely."""
    return MAGNITUDES_PER_E_FOLD * half_range(field) / np.sqrt(3)


def modulus_offset(field: Field, log_distance: np.ndarray) -> np.ndarray:
    """Return the distance modulus, less that of the middle of the range."""
    if not (half := half_range(field)):
        return 0 * log_distance
    nodes = np.linspace(-half, half, 5)
    moduli = [distances.distance_modulus(kpc) for kpc in 1000 * megaparsecs(field, nodes)]
    return np.interp(log_distance, nodes, np.array(moduli) - moduli[2])


def megaparsecs(field: Field, log_distance: np.ndarray) -> np.ndarray:
    return (field.frame.distance_kpc or np.nan) / 1000 * np.exp(log_distance)


def check_range(field: Field, has_photometry: bool) -> None:
    """Refuse what cannot go with a range of distances."""
    if not field.frame.distance_range:
        return
    if not has_photometry:
        raise InputError(
            "a range of distances needs the sources' magnitudes, and no 'gc_probability': only "
            "the luminosity function tells how far a host is. Or give one distance."
        )
    stated = [name for name in _LENGTH_PRIORS if name in field.priors]
    if stated := stated + ["turnover"] * (field.photometry.turnover is not None):
        raise InputError(f"'{stated[0]}' holds at one distance. Leave it out, or give no range.")


def member_model(field: Field, source_model: SourceModel) -> SourceModel:
    """Return the source model of a host in the middle of a range, or else the field's own."""
    if not field.frame.distance_range:
        return source_model
    return _with_turnover(source_model, expected_turnover(field), 0.0)


def at_distance(
    field: Field, source_model: SourceModel, mpc: float, log_sd: float
) -> tuple[Field, SourceModel]:
    """Return the field and its model as if that distance were known.

    It is known to within a factor of e^`log_sd`.
    """
    frame = replace(field.frame, distance_range=None)
    frame.set_scale(None, frame.arcsec_per_unit, f"{mpc} Mpc")
    moved = changed(field, frame=frame)
    error = MAGNITUDES_PER_E_FOLD * log_sd
    return moved, _with_turnover(source_model, expected_turnover(moved), error)


def _with_turnover(source_model: SourceModel, turnover: float | None, error: float) -> SourceModel:
    assert isinstance(source_model, LuminosityModel)  # `check_range` has seen to that
    moved = source_model.with_luminosity(LuminosityFunction(turnover, TYPICAL_WIDTH))
    return replace(moved, turnover_error=error)
