"""Writing a commented field file."""

from typing import Any

import numpy as np
import shapely
import tomlkit

from pcpjax._field.field import Field
from pcpjax._field.fieldfile import FORMAT_VERSION
from pcpjax._field.record import encoded

_COLUMN_EXAMPLES = {
    "magnitude": '"F814W"',
    "color": '["F475W", "F814W"]  # one column, or two to subtract',
    "color_error": '["err_475", "err_814"]  # one column, or several to add in quadrature',
}
_PRIOR_EXAMPLES = {
    "background_count": "100  # GCs outside galaxies; by default, what the galaxies leave",
    "udg_radius": '"2.28 kpc"',
    "max_expected_udgs": "5  # by default, 5 for each 5,200 square kpc",
}
_OBJECT_EXAMPLES = """
# Declare every bright galaxy with GCs in the window, or they will pass for UDGs.
# [[galaxy]]
# {place}
# count = 100  # or absolute_magnitude = -19
# radius = "8 kpc"  # or light_radius = "2.3 kpc"
# axis_ratio = 0.8
# angle = 30  # counter-clockwise from +x; or position_angle, east of north
"""


def field_file_text(
    field: Field, top: dict[str, Any], window_file: dict[str, str] | None = None
) -> str:
    """A field file for a field.

    Args:
        top: The keys that locate the catalogue, and the distance if one was given.
        window_file: The key and file that the window came from, in place of its corners.
    """
    frame = field._frame
    scale = {} if "distance" in top else {"kpc_per_unit": field.kpc_per_unit}
    unit = None if frame.on_sky else field.unit or None
    lines = ["# A pcpjax field file. Paths are relative to it; lengths are in the unit of x and y,"]
    lines += ['# or carry their own, like "2.3 kpc" or "6 arcsec".']
    lines += _pairs(
        {"format_version": FORMAT_VERSION, "name": field.name, **top, **scale, "unit": unit}
    )
    if not field.kpc_per_unit:
        example = 'distance = "75 Mpc"' if frame.sky else "kpc_per_unit = 0.018"
        lines.append(f"# {example}  # the physical scale sets the default priors")
    sources = {
        role: names[0] if len(names) == 1 else names for role, names in field._sources.items()
    }
    lines += ["", "[columns]", *_pairs(sources), *_examples(_COLUMN_EXAMPLES, sources)]
    lines += ["", "[window]", *(_pairs(window_file) if window_file else _window_lines(field))]
    lines += ['# Or: regions = "footprint.reg", mask = "weight.fits", box, circle, pieces.']
    limit = encoded({"magnitude_limit": field.magnitude_limit})
    lines += ["", "[marks]", *_pairs(limit), *_examples({"magnitude_limit": "25.5"}, limit)]
    lines += [
        "",
        "[priors]",
        *_pairs(encoded(field.priors)),
        *_examples(_PRIOR_EXAMPLES, field.priors),
    ]
    for heading, objects in (("galaxy", field.galaxies), ("known", field.known)):
        for one in objects:
            lines += ["", f"[[{heading}]]", *_pairs(encoded(vars(one)))]
    if not field.galaxies:
        place = "ra = 49.95\n# dec = 41.51" if frame.on_sky else "x = 1000\n# y = 2000"
        lines.append(_OBJECT_EXAMPLES.format(place=place).rstrip())
    return "\n".join(lines) + "\n"


def _window_lines(field: Field) -> list[str]:
    frame = field._frame

    def corners(ring: shapely.Geometry) -> list:
        points = shapely.get_coordinates(ring)[:-1]
        if frame.on_sky and frame.sky:
            return np.column_stack(frame.sky.to_sky(*points.T)).round(8).tolist()
        return points.round(7 - int(np.log10(field.window.area) / 2)).tolist()

    pieces = shapely.get_parts(field.window.shape)
    outlines = [corners(piece.exterior) for piece in pieces]
    stated = {"polygon": outlines[0]} if len(pieces) == 1 else {"pieces": outlines}
    holes = [corners(ring) for piece in pieces for ring in piece.interiors]
    kind = "RA and Dec" if frame.on_sky else "x and y"
    lines = _pairs(stated | {"holes": holes or None, "margin": field.window.margin or None})
    return [f"# Where GCs could have been found, in {kind}. Check it against your image.", *lines]


def _pairs(values: dict[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in values.items() if value not in (None, "")]


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(_pairs(value)) + " }"
    return tomlkit.item(value).as_string()


def _examples(examples: dict[str, str], stated: Any) -> list[str]:
    return [f"# {key} = {example}" for key, example in examples.items() if key not in stated]
