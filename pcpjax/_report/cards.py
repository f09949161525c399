"""A candidate's card in a report."""

import base64
from typing import Any

import numpy as np
from astropy.table import Row
from matplotlib.figure import Figure

from pcpjax._field.sky import sexagesimal
from pcpjax._plots import candidate
from pcpjax._plots.style import rendered
from pcpjax._report import wording
from pcpjax._result.fitted import Fitted

_DPI = 120


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def card(fitted: Fitted, number: int, listed: Row) -> dict[str, Any]:
    """The card of a fit's candidate.

    Args:
        listed: Its row in the report's own list, which for a survey is not the tile's.
    """
    field, has = fitted.field, listed.colnames
    place = f"x {listed['x']:.6g}, y {listed['y']:.6g} {field.unit}"
    if "ra" in has and np.isfinite(listed["ra"]):
        place = " ".join(sexagesimal(listed["ra"], listed["dec"])) + (
            "" if field._frame.on_sky else f" ({place})"
        )
    scale, unit = (field.kpc_per_unit, "kpc") if field.kpc_per_unit else (1.0, field.unit)

    def spread(name: str, factor: float = 1.0) -> str:
        middle, low, high = (factor * listed[name + end] for end in ("", "_low", "_high"))
        return f"{middle:.3g} ({low:.3g} to {high:.3g})"

    rows = field.rows[candidate.member_chances(fitted, number) >= candidate.MEMBER] + 1
    facts = [
        ("Position", place),
        ("Position error", f"{listed['position_error'] * scale:.2g} {unit}"),
        ("GC count", spread("count")),
        ("Half-number radius", f"{spread('half_number_radius', scale)} {unit}"),
        ("Sérsic index", spread("index")),
        (
            "Members",
            f"about {listed['members']:.1f}"
            + (f"; likely rows {', '.join(map(str, rows))}, counted from 1" if len(rows) else ""),
        ),
    ]
    if "fields" in has:
        facts.append(
            ("Found in", f"{listed['fields']} (probability {listed['field_probabilities']})")
        )
    verdict = (
        f"The chance of a UDG here is {listed['probability']:.0%}. The data raise its odds "
        f"{wording.odds_gain(listed)} times, which is "
        f"{wording.strength(listed['bayes_factor'])} evidence for this spot."
    )
    if "false_alarm" in has:
        verdict += (
            " A field with no UDG shows one this strong with a probability of "
            f"{wording.false_alarm(listed)}"
            f" (95% interval {listed['false_alarm_low']:.2g} to {listed['false_alarm_high']:.2g})."
        )
    known = wording.known_as(listed, field)
    return {
        "id": listed["id"],
        "known": known,
        "verdict": verdict,
        "facts": facts,
        "pictures": _pictures(fitted, number),
    }


def _pictures(fitted: Fitted, number: int) -> list[tuple[str, str, str]]:
    """Class, description and image. The margins are fixed: solving for them doubles the time."""
    panels = [("Its GCs on the sky", candidate.plot_zoom)]
    panels += [
        ("Its GCs in the colour-magnitude diagram", candidate.plot_diagram)
    ] * candidate.has_diagram(fitted)
    pictures = []
    for description, plot in panels:
        figure = Figure(figsize=(3.0, 2.9))
        plot(fitted, figure.add_axes((0.235, 0.18, 0.745, 0.77)), number)
        pictures.append(("square", description, data_uri(rendered(figure, dpi=_DPI))))
    figure = Figure(figsize=(5.2, 1.75))
    margins = {"left": 0.02, "right": 0.98, "bottom": 0.28, "top": 0.97, "wspace": 0.14}
    candidate.plot_parameters(fitted, figure.subplots(1, 3, gridspec_kw=margins), number)
    return [
        *pictures,
        (
            "wide",
            "Its count, radius and index against their priors",
            data_uri(rendered(figure, dpi=_DPI)),
        ),
    ]
