"""Where a place on the sky can be looked at. A page only links to these, and loads none."""

from urllib.parse import quote, urlencode


def viewer_links(ra: float, dec: float) -> list[tuple[str, str]]:
    target = {"target": f"{ra:.6f} {dec:+.6f}", "fov": "0.03"}
    cone = {"search_type": "Near Position Search", "coordinates": f"{ra:.6f}d {dec:+.6f}d"}
    cone |= {"radius": "0.25", "in_csys": "Equatorial", "in_equinox": "J2000"}
    viewers = {
        "Legacy Survey": (
            "www.legacysurvey.org/viewer",
            {"ra": f"{ra:.6f}", "dec": f"{dec:.6f}", "zoom": "16"},
        ),
        "Aladin Lite": ("aladin.cds.unistra.fr/AladinLite/", target),
        "ESASky": ("sky.esa.int/esasky/", target),
        "NED": ("ned.ipac.caltech.edu/conesearch", cone),
    }
    return [
        (name, f"https://{page}?{urlencode(query, quote_via=quote)}")
        for name, (page, query) in viewers.items()
    ]
