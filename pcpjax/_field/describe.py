"""What was read, for people and as JSON."""

from typing import Any

import numpy as np
import shapely

from pcpjax._field.account import account_lines
from pcpjax._field.contents import Contents
from pcpjax._field.photometry import expected_turnover
from pcpjax._geometry.window import edges


def description(field: Contents) -> dict[str, Any]:
    values = {"x": field.x, "y": field.y} | field.columns
    shape, scale = field.window.shape, field.kpc_per_unit
    pieces, photometry = shapely.get_parts(shape), field.photometry
    depth = photometry.depth
    return {
        "name": field.name,
        "n_points": len(field),
        "columns": field._sources,
        "account": field._account,
        "dropped": {reason: len(rows) for reason, rows in field.dropped.items()},
        "missing": {
            name: int(np.isnan(v).sum()) for name, v in values.items() if np.isnan(v).any()
        },
        "ranges": {
            name: [float(np.nanmin(v)), float(np.nanmax(v))]
            for name, v in values.items()
            if np.isfinite(v).any()
        },
        "unit": field.unit,
        "kpc_per_unit": scale,
        "magnitude_limit": field.magnitude_limit,
        "distance_modulus": field.frame.distance_modulus,
        "photometry": {
            "band": photometry.band,
            "color_bands": photometry.color_bands and list(photometry.color_bands),
            "system": photometry.system,
            "extinction": photometry.extinction,
            "band_shifts": photometry.band_shifts,
            "turnover": expected_turnover(field),
            "completeness": photometry.completeness
            and {k: v for k, v in vars(photometry.completeness).items() if v is not None},
            "depth": depth and [float(depth.values.min()), float(depth.values.max())],
        },
        "window": {
            "guessed": field._guessed_window,
            "area": shape.area,
            "area_kpc2": shape.area * scale**2 if scale else None,
            "bounds": list(shape.bounds),
            "pieces": len(pieces),
            "holes": int(shapely.get_num_interior_rings(pieces).sum()),
            "edges": len(edges(shape)),
            "margin": field.window.margin,
        },
        "n_galaxies": len(field.galaxies),
        "known": [udg.name for udg in field.known],
    }


def _photometry_words(about: dict[str, Any]) -> str:
    bands, curve, depth = about["color_bands"], about["completeness"], about["depth"]
    words = [
        about["band"] and f"band {about['band']}",
        bands and f"colour {bands[0]} - {bands[1]}",
        about["system"],
        about["band"] and about["turnover"] and f"turnover expected at {about['turnover']:.2f}",
        curve and f"half complete at {curve['half']:.2f}",
        depth and f"depth from {depth[0]:.2f} to {depth[1]:.2f}",
    ]
    return "; ".join(filter(None, words))


def facts(field: Contents, cluster: str = "UDG") -> list[tuple[str, str]]:
    """Labels, each with a line of plain text."""
    about = description(field)
    window, unit = about["window"], field.unit or "units"
    size = f"{window['area']:.5g} square {unit}"
    if field.frame._is_astronomical and unit != "kpc" and not field.frame.distance_range:
        size += f" ({window['area_kpc2']:,.0f} square kpc)"
    lines = [("Sources", str(len(field)))]
    lines += [("Left out", f"{count}: {reason}") for reason, count in about["dropped"].items()]
    for name, (low, high) in about["ranges"].items():
        source = f" (from {', '.join(about['columns'][name])})" if name in about["columns"] else ""
        missing = f"; {about['missing'][name]} missing" if name in about["missing"] else ""
        lines.append((name, f"{low:.7g} to {high:.7g}{source}{missing}"))
    counts = ", ".join(f"{key}: {window[key]}" for key in ("pieces", "holes", "edges"))
    scale = (
        f"{field.kpc_per_unit:.5g} kpc for each unit of x and y"
        if field.kpc_per_unit
        else "unknown"
    )
    if field.frame.distance_range:
        scale = f"hosts may lie anywhere at {field.frame._range_in_words}"
    lines.append(("Window", f"{size}; {counts}"))
    if field.frame._is_astronomical or not field.kpc_per_unit:
        lines.append(("Scale", scale))
    if words := _photometry_words(about["photometry"]):
        lines.append(("Photometry", words))
    lines += account_lines(field._account) if field._account else []
    lines.append(("Bright galaxies", str(len(field.galaxies))))
    return lines + ([(f"Known {cluster}s", ", ".join(about["known"]))] if field.known else [])
