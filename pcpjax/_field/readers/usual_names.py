"""The names that catalogues usually give their columns, best first."""

from collections.abc import Iterable

_FLAT: tuple[str, ...] = (
    "{}",
    "{}win_image",
    "{}_image",
    "{}psf_image",
    "{}_pix",
    "{}pix",
    "{}_pixel",
    "{}centroid",
)
_FLAT += ("{}_centroid", "{}_fit", "{}center", "{}cen", "{}pos", "{}_pos")

FLAT_PAIRS = [(name.format("x"), name.format("y")) for name in _FLAT]
SKY_PAIRS = [
    ("ra", "dec"),
    ("alphawin_j2000", "deltawin_j2000"),
    ("alpha_j2000", "delta_j2000"),
    ("alpha_sky", "delta_sky"),
    ("raj2000", "dej2000"),
    ("raj2000", "decj2000"),
    ("_raj2000", "_dej2000"),
    ("ra_j2000", "dec_j2000"),
    ("ra_icrs", "de_icrs"),
    ("ra_icrs", "dec_icrs"),
    ("radeg", "dedeg"),
    ("radeg", "decdeg"),
    ("ra_deg", "dec_deg"),
    ("ra", "de"),
    ("ra", "decl"),
    ("r.a.", "decl."),
    ("r.a.", "dec."),
    ("right_ascension", "declination"),
    ("coord_ra", "coord_dec"),
    ("x_world", "y_world"),
]
MARKS = {
    "magnitude": (
        "magnitude",
        "mag",
        "mag_psf",
        "mag_auto",
        "mag_best",
        "f814w",
        "mag_vis",
        "imag",
    ),
    "color": ("color", "colour"),
    "color_error": (
        "color_error",
        "colour_error",
        "color_err",
        "colour_err",
        "e_color",
        "e_colour",
    ),
}


def has_positions(names: Iterable[str]) -> bool:
    present = {name.strip().lower() for name in names}
    return any(present.issuperset(pair) for pair in FLAT_PAIRS + SKY_PAIRS)
