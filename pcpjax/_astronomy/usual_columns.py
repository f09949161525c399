"""The usual names of columns that hold no band, in lower case and best first."""

from pcpjax._astronomy.conventions import POSITIONS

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
_FLAT += ("pixel_centroid_{}", "{}_center")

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
    ("sky_centroid.ra", "sky_centroid.dec"),  # JWST and photutils
    ("sky_centroid_ra", "sky_centroid_dec"),
    ("ramean", "decmean"),  # Pan-STARRS
    ("ra_mean", "dec_mean"),
    ("rastack", "decstack"),
    ("matchra", "matchdec"),  # the Hubble Source Catalog
    ("world_centroid_alpha", "world_centroid_delta"),  # SourceXtractor++
    ("_ra.icrs", "_de.icrs"),
    ("_ra", "_de"),
    ("alpha", "delta"),
    ("r.a.", "dec"),
]
# With a frame or a unit in the name: RAB1950, ra_rad.
_ENDINGS = ("j2000", "2000", "b1950", "1950", "rad", "degrees")
_STEMS = (("ra", "dec"), ("ra", "de"), ("alpha", "delta"), ("alphawin", "deltawin"))
SKY_PAIRS += [(a + j + end, d + j + end) for end in _ENDINGS for a, d in _STEMS for j in ("", "_")]
SKY_PAIRS += [
    (f"ra_{hours}", dec)
    for hours in ("h", "hr", "hrs", "hour", "hours", "hms")
    for dec in ("dec", "dec_deg", "dec_d", "dec_degrees", "dec_dms")
]
SKY_PAIRS += [(one.ra, one.dec) for one in POSITIONS]
SKY_PAIRS += [("glon", "glat"), ("_glon", "_glat"), ("elon", "elat")]
# The words of UCD1+ and of UCD1, best first.
SKY_UCDS = [
    (rf"pos[._]{system}[._]{lon}([;_].*)?", rf"pos[._]{system}[._]{lat}([;_].*)?")
    for system, lon, lat in (("eq", "ra", "dec"), ("gal(actic)?", "lon", "lat"))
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
        "aper_total_abmag",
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
# The error of the column `{}`, and that of a magnitude of any name.
ERRORS: tuple[str, ...] = ("{}_error", "{}_err", "{}err", "e_{}", "err_{}", "{}_unc", "sigma_{}")
MAGNITUDE_ERRORS = ("magnitude_error", "mag_error", "mag_err", "magerr", "e_mag", "m_err", "merr")
VELOCITY = (
    r"(h|helio_?)?rv(el)?(_?hel(io)?)?|(radial_?)?velocity|vel|cz|v_?(hel(io)?|rad|los|h|sun)"
)
VELOCITY_ERRORS = ("velocity_error", "verr", "v_err", "e_v", "vel_err", "dv", "rv_err", "e_rv")

IDS: tuple[str, ...] = ("id", "source_id", "object_id", "objid", "objectid", "sourceid", "obj_id")
IDS += ("number", "label", "seqnr")
FILE = "file_name"  # which each part of a folder gains
# Where ids repeat, one of these may tell the brick or the image within which they do not.
ID_SCOPES = ("brickid", "brickname", "tilename", "tile_index", "kids_tile", "skycell", FILE)

# The Milky Way's E(B-V), from a map. A paper's "E(B-V)" is not among them: its magnitudes are
# usually corrected already.
REDDENINGS = r"(gal_|dust_|mw_?|sfd_?)?ebv(_(sfd(98)?|sch|mw|gal))?|ebmv_sfd"
# What a column that was not used may be, as patterns to search its name for.
LOOKALIKES = {
    "reddening": r"ebv|e\W?_?b\W?m?v|redden|extinct|transmission|^a_?[ugrizyv]$",
    "flags": r"flag|flg|maskbits|primary|priorsec|^vis_det$",
    "ids": r"(^|[\W_]|obj|object|source|match|brick)id($|[\W_])|^(label|number|seqnr)$",
    "photometry": r"(?<!i)mag|imag(?!e)|flux|f\d{3}(w|m|n|lp)(?!_n$)|^m_?\d{3}$",
}
