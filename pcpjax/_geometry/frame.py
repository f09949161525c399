"""A field's flat coordinates, and how lengths and places stated in other ways map onto them."""

import math
import re
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from astropy import units

from pcpjax._astronomy import distances
from pcpjax._errors import InputError
from pcpjax._geometry.sky import Sky, unit_vectors

_WIDEST_DEGREES = 10.0  # from the middle; there the projection stretches areas by 5%
_WIDEST_RANGE = 20
_RANGE = re.compile(r"([\d.]+)\s*(\w?pc)?\s*(?:-|\u2013|to)\s*([\d.]+)\s*(\w+)")
_SPELLINGS = {"pixel": "pix", "pixels": "pix", "px": "pix", "degrees": "deg", "degree": "deg"}


@dataclass
class Frame:
    """The flat coordinates of a field.

    Attributes:
        on_sky: The catalogue has no x and y of its own, so they are arcseconds on a tangent plane.
        distance_range: In kpc, if the distance is unknown. The scale is that at its geometric mean.
    """

    on_sky: bool
    sky: Sky | None
    unit: str
    kpc_per_unit: float | None = None
    arcsec_per_unit: float | None = None
    distance_modulus: float | None = None
    distance_range: tuple[float, float] | None = None

    @property
    def distance_kpc(self) -> float | None:
        """The angular-diameter distance that the two scales imply."""
        if not (self.kpc_per_unit and self.arcsec_per_unit):
            return None
        return self.kpc_per_unit / math.radians(self.arcsec_per_unit / 3600)

    @property
    def _range_in_words(self) -> str:
        near, far = self.distance_range or (np.nan, np.nan)
        return f"{near / 1000:g}-{far / 1000:g} Mpc"

    @property
    def _is_astronomical(self) -> bool:
        """Whether kiloparsecs suit it. A pattern in metres has a scale too."""
        return (self.kpc_per_unit or 0) > 1e-8

    @property
    def _shown_scale(self) -> tuple[float, str]:
        """The factor and the unit in which to show lengths."""
        if self.distance_range and self.arcsec_per_unit:
            return self.arcsec_per_unit, "arcsec"
        return (self.kpc_per_unit or 1.0, "kpc") if self._is_astronomical else (1.0, self.unit)

    def set_scale(
        self,
        kpc_per_unit: float | None,
        arcsec_per_unit: float | None,
        distance: Any,
        redshift: float | None = None,
    ) -> None:
        for name, value in (("kpc_per_unit", kpc_per_unit), ("arcsec_per_unit", arcsec_per_unit)):
            if value is not None and not (isinstance(value, Real) and 0 < value < math.inf):
                raise InputError(f"'{name}' must be a positive number, not {value}.")
        unit = units.Unit(self.unit)
        angular = unit.to("arcsec") if unit.is_equivalent("arcsec") else None
        arcsec = angular or arcsec_per_unit or (self.sky.arcsec_per_unit if self.sky else None)
        kpc = kpc_per_unit or (unit.to("kpc") if unit.is_equivalent("kpc") else None)
        if ends := _distance_range(distance):
            if kpc or redshift is not None:
                raise InputError(
                    "A range of distances cannot go with a redshift, or with x and y in kpc."
                )
            self.distance_range, distance = ends, math.sqrt(ends[0] * ends[1]) * units.kpc
        if distance is not None or redshift is not None:
            away = _angular_distance(distance, redshift)
            self.distance_modulus = distances.distance_modulus(away, redshift)
            kpc_per_arcsec = away * math.pi / 180 / 3600
            if not arcsec and not kpc:
                raise InputError(
                    "A distance needs the angular size of x and y. Give columns of RA and Dec, "
                    "or 'arcsec_per_unit' in a field file."
                )
            if arcsec and kpc and abs(arcsec * kpc_per_arcsec / kpc - 1) > 0.05:
                raise InputError(
                    f"The distance makes one unit {arcsec * kpc_per_arcsec:.4g} kpc, but "
                    f"'kpc_per_unit' is {kpc:.4g}. Give only one of them."
                )
            if arcsec and not kpc:
                kpc = arcsec * kpc_per_arcsec
            if kpc and not arcsec:
                arcsec = kpc / kpc_per_arcsec
        self.kpc_per_unit, self.arcsec_per_unit = kpc and float(kpc), arcsec and float(arcsec)
        if not self.unit and kpc == 1:
            self.unit = "kpc"
        elif not self.unit and self.sky:
            self.unit = "arcsec" if abs(self.sky.arcsec_per_unit - 1) < 1e-3 else "pix"

    def length(self, name: str, stated: Any) -> float:
        """A number as it is; a string or a Quantity with a unit, in the unit of x and y."""
        if isinstance(stated, Real) and not isinstance(stated, bool):
            return float(stated)
        quantity = _quantity(name, stated, '"2.3 kpc" or "6 arcsec"')
        if quantity.unit in (units.one, units.Unit(self.unit)):
            return float(quantity.value)
        if quantity.unit == units.pix and not self.unit:
            return float(quantity.value)
        if self.distance_range and quantity.unit.is_equivalent("kpc"):
            raise InputError(f"'{name}' is {stated}, but the distance is a range. Give an angle.")
        for unit, scale, mend in (
            ("kpc", self.kpc_per_unit, "a 'distance' or 'kpc_per_unit'"),
            ("arcsec", self.arcsec_per_unit, "RA and Dec, or 'arcsec_per_unit'"),
        ):
            if quantity.unit.is_equivalent(unit):
                if not scale:
                    raise InputError(f"'{name}' is {stated}, which needs {mend}.")
                return float(quantity.to_value(unit)) / scale
        raise InputError(f"'{name}' is {stated}, which is not a length in this field.")

    def sky_for(self, what: str, ra: np.ndarray, dec: np.ndarray) -> Sky:
        """The projection. A catalogue with no rows leaves it to the first thing placed on it."""
        if self.sky is None and self.on_sky:
            self.sky = Sky.around(np.atleast_1d(ra), np.atleast_1d(dec))
        if self.sky is None:
            raise InputError(
                f"{what} is given on the sky, but the catalogue has no RA and Dec that tie its "
                "x and y to the sky. Add those columns, or give it in x and y."
            )
        return self.sky

    def from_sky(self, what: str, ra: Any, dec: Any) -> np.ndarray:
        """Places in degrees, as (place, coordinate)."""
        ra, dec = np.atleast_1d(np.asarray(ra, float), np.asarray(dec, float))
        if not np.all(np.abs(dec) <= 90) or not np.isfinite(ra).all():
            raise InputError(
                f"{what} must be in RA and Dec, in degrees or sexagesimal. For x and y in a "
                'window, add frame = "flat".'
            )
        sky = self.sky_for(what, ra, dec)
        if (apart := degrees_from(sky, ra, dec).max(initial=0)) > 2 * _WIDEST_DEGREES:
            raise InputError(f"{what} lies {apart:.0f} degrees from the GCs. Check its RA and Dec.")
        return np.column_stack(sky.to_flat(ra, dec))

    def near_places(self, what: str, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
        """As `from_sky` for places in degrees, but FAR_AWAY for those that it would refuse."""
        places, near = np.full((len(ra), 2), FAR_AWAY), np.ones(len(ra), dtype=bool)
        if np.all(np.abs(dec) <= 90) and np.isfinite(ra).all():
            near = degrees_from(self.sky_for(what, ra, dec), ra, dec) <= 2 * _WIDEST_DEGREES
        if near.any():
            places[near] = self.from_sky(what, ra[near], dec[near])
        return places


def make_frame(
    values: dict[str, np.ndarray], unit: str, plane: Sky | None = None
) -> tuple[Frame, list[str]]:
    """Return the frame of these columns, and notices. Add x and y to them if they have none.

    Args:
        plane: One that holds all the sources. By default it is laid around them.
    """
    unit = _known_unit(unit)
    notices: list[str] = []
    if "ra" in values:
        _blank_unknown_places(values)
    if plane and "x" not in values:
        values["x"], values["y"] = plane.to_flat(values["ra"], values["dec"])
        return Frame(True, plane, "arcsec"), notices
    if "x" not in values:
        ra, dec = values["ra"], values["dec"]
        placed = np.isfinite(ra + dec)
        sky = Sky.around(ra[placed], dec[placed]) if placed.any() else None
        values["x"], values["y"] = np.full((2, len(ra)), np.nan)
        if sky:
            near = placed & (degrees_from(sky, ra, dec) < 60)
            values["x"][placed] = values["y"][placed] = FAR_AWAY
            values["x"][near], values["y"][near] = sky.to_flat(ra[near], dec[near])
        return Frame(True, sky, "arcsec"), notices
    x, y = values["x"], values["y"]
    x[(x == y) & np.isin(x, (-99, -999, -9999))] = np.nan
    sky = Sky.fitted(x, y, values["ra"], values["dec"]) if "ra" in values else None
    if sky:
        if (miss := sky.miss(x, y, values["ra"], values["dec"])) is None:
            sky = None
            notices.append(
                "x and y do not follow RA and Dec, as if they came from several images, so results "
                "have no sky positions. To fit on the sky, name only ra and dec under [columns]."
            )
        elif miss > 0.5:
            notices.append(
                f"x and y follow RA and Dec only to {miss:.1f} arcsec, and so do the candidates' "
                "sky positions. To fit on the sky, name only ra and dec."
            )
    return Frame(False, sky, unit), notices


FAR_AWAY = 1e9  # arcseconds: stands for a place that the projection does not reach


def check_width(frame: Frame, bounds: tuple[float, ...]) -> None:
    if frame.on_sky and np.max(np.abs(bounds)) > 3600 * _WIDEST_DEGREES:
        raise InputError(
            f"The field reaches more than {_WIDEST_DEGREES:g} degrees from its middle. "
            "Remove stray rows (at RA = Dec = 0, say), or put it in a folder, as Parquet or FITS, "
            "and give that to 'pcpjax scan'."
        )


def degrees_from(sky: Sky, ra: np.ndarray, dec: np.ndarray) -> np.ndarray:
    cosine = unit_vectors(ra, dec) @ unit_vectors(*sky.tangent_point)
    return np.rad2deg(np.arccos(np.clip(cosine, -1, 1)))


def _blank_unknown_places(values: dict[str, np.ndarray]) -> None:
    dec = values["dec"]
    dec[np.isin(np.abs(dec), (99, 999, 9999))] = np.nan
    if (wrong := np.flatnonzero(np.abs(dec) > 90)).size:
        raise InputError(
            f"row {wrong[0] + 1}: Dec is {dec[wrong[0]]:g}, beyond 90 degrees. "
            "Check that RA and Dec are not swapped, and are in degrees."
        )


def _known_unit(unit: str) -> str:
    for spelling in (unit, _SPELLINGS.get(unit.lower(), unit.lower())):
        if not isinstance(
            known := units.Unit(spelling, parse_strict="silent"), units.UnrecognizedUnit
        ):
            return str(known)
    raise InputError(f"The unit of x and y, '{unit}', is not one such as pix, arcsec or kpc.")


def _quantity(name: str, stated: Any, example: str) -> units.Quantity:
    try:
        quantity = units.Quantity(stated)
    except (TypeError, ValueError):
        quantity = None
    if quantity is None or not quantity.isscalar:
        raise InputError(f"'{name}' is {stated!r}; write it like {example}.")
    return quantity


def _angular_distance(distance: Any, redshift: Any) -> float:
    """In kpc. Nearby, a stated distance is better than one from a redshift."""
    is_number = isinstance(redshift, Real) and not isinstance(redshift, bool)
    if redshift is not None and not (is_number and 0 < redshift <= distances.HIGHEST_REDSHIFT):
        raise InputError(
            f"'redshift' is {redshift!r}; give a number above 0 and at most "
            f"{distances.HIGHEST_REDSHIFT}, like 0.018, and not a velocity."
        )
    return distances.angular_distance(redshift) if distance is None else _distance_in_kpc(distance)


def _distance_range(stated: Any) -> tuple[float, float] | None:
    """In kpc, from "8-80 Mpc", "8 Mpc to 80 Mpc", or a Quantity of two values."""
    if isinstance(stated, units.Quantity) and stated.shape == (2,):
        ends = list(stated)
    elif isinstance(stated, str) and (parts := _RANGE.fullmatch(stated.strip())):
        ends = [f"{parts[1]} {parts[2] or parts[4]}", f"{parts[3]} {parts[4]}"]
    else:
        return None
    near, far = map(_distance_in_kpc, ends)
    if distances.redshift_at(max(near, far)) is None:
        most = distances.angular_distance(distances.HIGHEST_REDSHIFT) / 1000
        raise InputError(
            f"'distance' is {stated}, but it is an angular-diameter distance, and those reach only "
            f"{most:,.0f} Mpc, at a redshift of {distances.HIGHEST_REDSHIFT}. Check its unit."
        )
    if not near < far <= _WIDEST_RANGE * near:
        raise InputError(
            f"'distance' is {stated}. A range begins at its near end, like \"8-80 Mpc\", and spans "
            f"a factor of at most {_WIDEST_RANGE}. Scan a wider one in parts."
        )
    return near, far


def _distance_in_kpc(stated: Any) -> float:
    distance = _quantity("distance", stated, '"75 Mpc"')
    if not distance.unit.is_equivalent("kpc") or not 0 < distance.value < math.inf:
        raise InputError(
            f"'distance' is {stated}; give a positive length with a unit, like \"75 Mpc\"."
        )
    return float(distance.to_value("kpc"))
