"""Diffuse light in words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Row, Table

from pcpjax._light.fitting import SEEN

FLAGS = {
    "no-data": "No usable image covers it, so its light is unknown.",
    "edge": "It lies near the edge of the image, or a gap in it.",
    "masked": "Other sources hide most of it, so its light is unknown.",
    "compact": "A compact source lies here, which may be a star, a galaxy behind, or the host.",
    "halo": "It lies on a neighbour's halo, or on uneven sky, which is as bright as its light.",
    "offset": "The light lies well off its centre, and may be another galaxy's.",
    "one-band": "Its light shows in one band alone, as an artefact's does.",
    "giant": "It is too luminous to be a dwarf.",
}
_CLASSES = {
    "udg": "It is an ultra-diffuse galaxy, at this distance.",
    "dwarf": "It is a dwarf, too small or too bright to be a UDG.",
    "dark": "If it is real it is dark: an ordinary dwarf with its GCs would have shown.",
}
NOTES = [
    "Light: udg, dwarf, dark or unknown. Brightness: the mean within its half-light radius, in AB "
    "mag/arcsec²; or after >, a 95% limit."
]
JOINT_NOTE = "Joint: the probability, with the evidence of the light."


def has_light(table: Table | Row) -> bool:
    return "light_class" in table.colnames


def is_seen(row: Row) -> bool:
    return bool(row["light_bayes_factor"] > SEEN)


def list_notes(table: Table) -> list[str]:
    return NOTES * has_light(table) + [JOINT_NOTE] * ("joint_probability" in table.colnames)


def list_warnings(summary: Mapping[str, Any]) -> list[str]:
    return summary.get("light", {}).get("warnings", [])


def list_notices(summary: Mapping[str, Any]) -> list[str]:
    return summary.get("light", {}).get("notices", [])


def list_doubts(row: Row) -> list[str]:
    return [FLAGS[flag] for flag in row["light_flags"].split()] if has_light(row) else []


def tabulate_light(table: Table) -> dict[str, list[str]]:
    """Return the cells that the light adds to a list, by heading."""
    if not has_light(table):
        return {}
    classes = [f"{row['light_class']} ({row['light_flags']})".removesuffix(" ()") for row in table]
    return {"Light": classes, "Brightness": [_word_brightness(row) for row in table]}


def tabulate_places(table: Table) -> list[list[str]]:
    """Return a heading and a row of text for each place of a table."""

    def number(name: str, form: str, only_seen: bool = True) -> list[str]:
        shown = [np.isfinite(row[name]) and (is_seen(row) or not only_seen) for row in table]
        return [
            f"{value:{form}}" * bool(one) for value, one in zip(table[name], shown, strict=True)
        ]

    columns = {"#": [str(one) for one in table.columns.get("id", range(1, len(table) + 1))]}
    columns["Name"] = [str(one) for one in table.columns.get("name", [])]
    for head, name in (("Probability", "probability"), ("Joint", "joint_probability")):
        if name in table.colnames:
            columns[head] = [f"{value:.2f}".replace("1.00", ">0.99") for value in table[name]]
    columns |= tabulate_light(table) | {
        "Bayes factor": [_word_factor(row) for row in table],
        "Magnitude": number("light_magnitude", ".2f"),
        "Radius (arcsec)": number("light_radius_arcsec", ".3g"),
        "Colour": number("light_color", ".2f"),
        "Bands": [str(one) for one in table["light_bands"]],
    }
    axes = {"ra": "RA", "dec": "Dec"} if "ra" in table.colnames else {"x": "x", "y": "y"}
    for axis, head in () if any(columns["Name"]) else axes.items():
        columns[head] = number(axis, ".8g", only_seen=False)
    columns = {head: cells for head, cells in columns.items() if any(cells)}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def word_headline(table: Table) -> str:
    seen = sum(map(is_seen, table))
    places = f"{len(table):,} {'place' if len(table) == 1 else 'places'}"
    doubted = sum(is_seen(row) and bool({*row["light_flags"].split()} - {"edge"}) for row in table)
    return (
        f"{places}, {seen or 'none'} with diffuse light{f' ({doubted} flagged)' * bool(doubted)}."
    )


def word_verdict(row: Row) -> str:
    if not has_light(row) or np.isnan(row["light_bayes_factor"]):
        return ""
    found = "Diffuse light shows here" if is_seen(row) else "No diffuse light shows here"
    verdict = f"{found}: its Bayes factor is {_word_factor(row)}."
    return f"{verdict} {_CLASSES.get(row['light_class'], '')}".strip()


def list_facts(row: Row) -> list[tuple[str, str]]:
    """Return what a card says of the light. With none seen, that is only its limits."""
    if not word_verdict(row):
        return []

    def spread(name: str, form: str) -> str:
        middle, low, high = (f"{row[name + end]:{form}}" for end in ("", "_low", "_high"))
        return f"{middle} ({low} to {high})"

    band, *others = row["light_bands"].split()
    unit = f"mag/arcsec² in {band}"
    limit = [("Limit of the light", f"{row['surface_brightness_limit']:.1f} {unit} (95%)")]
    if not is_seen(row):
        return limit
    size = "kpc" if np.isfinite(row["light_radius_kpc"]) else "arcsec"
    facts = [
        ("Magnitude of the light", f"{spread('light_magnitude', '.2f')} AB in {band}"),
        ("Half-light radius", f"{spread(f'light_radius_{size}', '.3g')} {size}"),
        ("Surface brightness", f"{spread('surface_brightness', '.2f')} {unit}"),
    ]
    if others:
        pair = f"the bluer of {band} and {others[0]} less the redder"
        facts.append(("Colour of the light", f"{spread('light_color', '.2f')}, {pair}"))
    if np.isfinite(row["gc_light_fraction"]):
        facts.append(("Share of light in GCs", spread("gc_light_fraction", ".1%")))
    return facts + limit


def _word_brightness(row: Row) -> str:
    if np.isnan(row["light_bayes_factor"]):
        return ""
    if is_seen(row):
        return f"{row['surface_brightness']:.1f}"
    return f">{row['surface_brightness_limit']:.1f}"


def _word_factor(row: Row) -> str:
    factor = row["light_bayes_factor"]
    if np.isnan(factor):
        return ""
    return ">1,000,000" if factor > 1e6 else f"{float(f'{factor:.2g}'):,g}"
