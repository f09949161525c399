"""Angles that a user states."""

from typing import Any

import numpy as np
from astropy import units

from pcpjax._errors import InputError
from pcpjax._reading.readers import RawTable


def degrees(role: str, stated: Any) -> np.ndarray:
    """Convert right ascensions or declinations, however they are written, to degrees."""
    if isinstance(stated, units.Quantity) and not stated.unit.is_equivalent("deg"):
        raise InputError(f"'{role}' is in {stated.unit}, which is not an angle.")
    if isinstance(stated, units.Quantity):
        stated = stated.to("deg")
    column = stated if np.ndim(stated) else np.atleast_1d(stated)
    return RawTable.of({role: column}).degrees(role, is_ra=role == "ra")
