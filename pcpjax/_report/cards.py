"""A card in a report: of a candidate, or of a known galaxy."""

import base64
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Row, Table
from matplotlib.figure import Figure

from pcpjax._fit.fitted import Fitted
from pcpjax._geometry.sky import sexagesimal
from pcpjax._plots import candidate, gc_system
from pcpjax._plots.candidate import Found
from pcpjax._plots.cutout import cut_out, plot_cutout
from pcpjax._plots.light import draw_light
from pcpjax._plots.style import rendered
from pcpjax._reading.image import Image
from pcpjax._report import doubts, light, wording
from pcpjax._report.links import viewer_links
from pcpjax._result.light import Panels

Picture = tuple[str, str, str]  # class, description and image
Shown = Sequence[Panels] | Image | None  # the light as it was measured, or else the plain image

_DPI = 110


def data_uri(png: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(png).decode()


def card(fitted: Fitted, number: int, listed: Row, image: Shown = None) -> dict[str, Any]:
    """The card of a fit's candidate.

    Args:
        listed: Its row in the report's own list, which for a survey is not the tile's.
    """
    said = fitted.warnings + [doubts.FLAGS["unconverged"]] * (not fitted.summary["converged"])
    made = scan_card(fitted, number, listed, image, said, fitted.presentation.host)
    made["pictures"].insert(1 + candidate.has_diagram(fitted), _parameters(fitted, number))
    return made


def scan_card(
    fitted: Found, number: int, listed: Row, image: Shown, warnings: list[str], host: str
) -> dict[str, Any]:
    """All of a card that needs no draws."""
    field, has = fitted.field, listed.colnames
    scale, unit = field.frame._shown_scale
    error = f"{listed['position_error'] * scale:.2g} {unit}"
    if sky := field.frame.sky:
        in_arcsec = f"{listed['position_error'] * sky.arcsec_per_unit:.2g} arcsec"
        error = in_arcsec if unit == "arcsec" else f"{in_arcsec} ({error})"
    facts = [("Position", _place(fitted, listed)), ("Position error", error)]
    facts += [("All its GCs", wording.spread(listed, "total_count"))] if "kind" in has else []
    facts += [
        (
            "GCs above the limit" if host != "cluster" else "Expected points",
            wording.spread(listed, "count"),
        ),
        ("Half-number radius", f"{wording.spread(listed, 'half_number_radius', scale)} {unit}"),
    ]
    if "distance" in has:
        facts[-1] = (facts[-1][0], f"{wording.spread(listed, 'half_number_radius_kpc')} kpc")
        facts.append(("Distance", f"{wording.spread(listed, 'distance')} Mpc"))
    facts += [("Sérsic index", wording.spread(listed, "index"))] if "index" in has else []
    if "fields" in has:
        folder = f"; its folder is tiles/{listed['tile']}" * bool(listed["tile"])
        facts.append(("Found in", f"{listed['fields']}{folder}"))
    if "method" in has and listed["method"] == "mcmc":
        facts.append(("Probability by the scan", wording.chance(listed["scan_probability"])))
    pictures = [_square("Its sources on the sky", candidate.plot_zoom, fitted, number)]
    if candidate.has_diagram(fitted):
        pictures.append(
            _square("Its colours and magnitudes", candidate.plot_diagram, fitted, number)
        )
    pictures += _cutouts(fitted, number, image)
    made = _common(fitted, number, listed) | {
        "id": listed["id"],
        "title": f"Candidate {listed['id']}"
        + (f": {listed['name']}" if "name" in has else "").rstrip(": "),
        "known": wording.known_as(listed, field),
        "verdict": wording.candidate_verdict(listed, host),
        "doubts": warnings + doubts.of_row(listed),
        "facts": facts,
        "pictures": pictures,
    }
    return _with_light(made, listed, image, _list_members(fitted, number))


def galaxy_card(fitted: Fitted, listed: Row, image: Shown) -> dict[str, Any]:
    number = int(listed["tile_id"])
    facts = [("Position", _place(fitted, listed)), ("Field", listed["field"])]
    for label, name, unit in (
        ("Half-number radius", "half_number_radius_kpc", "kpc"),
        ("Turnover", "turnover", "mag"),
        ("Specific frequency", "specific_frequency", ""),
        ("Halo mass", "halo_mass", "solar masses"),
    ):
        if name in listed.colnames and np.isfinite(listed[name]):
            is_prior = name.removesuffix("_kpc") in listed["prior_only"].split()
            text = f"{wording.spread(listed, name)} {unit}"
            facts.append((label, text + "; this only repeats its prior" * is_prior))
    if "halo_mass_limit" in listed.colnames:
        count, mass = (wording.round_up(listed[f"{n}_limit"]) for n in ("total_count", "halo_mass"))
        seen = f"{listed['aperture_count']}, where {listed['aperture_expected']:.1f} are usual"
        facts.append(("Upper limits (95%)", f"{count:g} GCs, {mass:.1e} solar masses"))
        facts.append(("Likely GCs in its disc", seen))
    panels: list[tuple[str, Callable[..., None]]] = [
        ("Its sources on the sky", candidate.plot_zoom)
    ]
    panels += [("Its radial profile", gc_system.plot_radial_profile)]
    if "turnover" in fitted.candidates.colnames:
        kinds = fitted.presentation.figure_kinds()
        panels += [("Its luminosity function", kinds["luminosity_function"].draw)]
    made = _common(fitted, number, listed) | {
        "id": listed.index + 1,
        "title": listed["name"],
        "known": "",
        "verdict": wording.galaxy_verdict(listed),
        "doubts": fitted.warnings + doubts.of_row(listed),
        "facts": facts,
        "pictures": [_square(*one, fitted, number) for one in panels]
        + _cutouts(fitted, number, image),
    }
    return _with_light(made, listed, image, _list_members(fitted, number))


def place_card(listed: Row, panels: Sequence[Panels]) -> dict[str, Any]:
    """Return the card of a place in a table, which has only its light."""
    on_sky = "ra" in listed.colnames
    if on_sky:
        position = " ".join(sexagesimal(listed["ra"], listed["dec"]))
    else:
        position = f"x {listed['x']:.6g}, y {listed['y']:.6g}"
    made = {
        "id": listed["id"],
        "title": listed["name"] or f"Place {listed['id']}",
        "known": "",
        "verdict": "",
        "doubts": [],
        "facts": [("Position", position)],
        "pictures": [],
        "members": ("", []),
        "links": viewer_links(listed["ra"], listed["dec"]) if on_sky else [],
    }
    return _with_light(made, listed, panels, None)


def _with_light(
    made: dict[str, Any], listed: Row, shown: Shown, members: Table | None
) -> dict[str, Any]:
    picture, facts = "", light.list_facts(listed)
    if shown and not isinstance(shown, Image):
        picture = data_uri(rendered(draw_light(shown, members, light.is_seen(listed)), dpi=_DPI))
    if facts and "joint_probability" in listed.colnames:
        facts.insert(0, ("Probability with the light", wording.chance(listed["joint_probability"])))
    return made | {
        "verdict": f"{made['verdict']} {light.word_verdict(listed)}".strip(),
        "doubts": made["doubts"] + light.list_doubts(listed),
        "facts": made["facts"] + facts,
        "light": picture,
    }


def _list_members(fitted: Found, number: int) -> Table:
    return fitted.members[candidate.member_chances(fitted, number) >= candidate.MEMBER]


def _common(fitted: Found, number: int, listed: Row) -> dict[str, Any]:
    """Its members by the catalogue's own ids, or by their rows in members.ecsv; and its links."""
    members, chances = fitted.members, candidate.member_chances(fitted, number)
    column = "id" if "id" in members.colnames else "row"
    likely = [str(name) for name in members[column][chances >= candidate.MEMBER]]
    by = "by their ids" if column == "id" else "by their rows, counted from 0"
    which = f"{len(likely)} likely, {by}" if likely else "no one source is likely to be among them"
    on_sky = "ra" in listed.colnames and np.isfinite(listed["ra"])
    return {
        "members": (f"About {listed['members']:.1f} members; {which}", likely),
        "links": viewer_links(listed["ra"], listed["dec"]) if on_sky else [],
    }


def _place(fitted: Found, listed: Row) -> str:
    flat = f"x {listed['x']:.6g}, y {listed['y']:.6g} {fitted.field.unit}"
    if "ra" not in listed.colnames or not np.isfinite(listed["ra"]):
        return flat
    on_sky = " ".join(sexagesimal(listed["ra"], listed["dec"]))
    return on_sky if fitted.field.frame.on_sky else f"{on_sky} ({flat})"


def _cutouts(fitted: Found, number: int, image: Shown) -> list[Picture]:
    if not isinstance(image, Image) or (cutout := cut_out(fitted, number, image)) is None:
        return []
    return [
        _square(description, partial(plot_cutout, cutout=cutout, smoothed=smoothed), fitted, number)
        for description, smoothed in (
            ("The image, with its likely members circled", False),
            ("The image, with the point sources masked and the rest smoothed", True),
        )
    ]


def _square(description: str, plot: Callable[..., None], fitted: Found, number: int) -> Picture:
    """The margins are fixed: solving for them doubles the time."""
    figure = Figure(figsize=(3.0, 2.9))
    plot(fitted, figure.add_axes((0.235, 0.18, 0.745, 0.77)), number)
    return "square", description, data_uri(rendered(figure, dpi=_DPI))


def _parameters(fitted: Fitted, number: int) -> Picture:
    figure = Figure(figsize=(5.4, 1.75))
    margins = {"left": 0.03, "right": 0.97, "bottom": 0.28, "top": 0.97, "wspace": 0.22}
    axes = figure.subplots(1, len(fitted.presentation.host_labels), gridspec_kw=margins)
    candidate.plot_parameters(fitted, axes, number)
    description = "Its count, radius and index against their priors"
    return "wide", description, data_uri(rendered(figure, dpi=_DPI))
