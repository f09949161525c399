"""How surveys and archives name what they measure. A new one is a new row.

Patterns are matched against whole names in lower case, with or without a table's prefix or suffix.
"""

from typing import NamedTuple


class Survey(NamedTuple):
    """A survey's catalogues.

    Attributes:
        source: Where its columns are described.
        signs: A catalogue is this survey's if each of these matches some column. The first matches
            its photometry.
        words: What its names hold beside a band, a method, an instrument and a kind of measurement.
        band: That of its magnitudes whose names hold none.
        own_bands: Its own filters, which it calls by their first letters.
        unknown_bands: Letters that it uses for filters which are not known here.
        flux_unit: That of its fluxes, for files that have lost their units.
        ids: Its column of identifiers, best first.
        flags: Columns that mark rows as repeated, spurious or undetected in the main band, each
            with the condition that a sound row meets.
        extinction: The column of each source's extinction in a band `{}`.
        dereddened: Its columns that are corrected for extinction, though their names do not say so.
    """

    name: str
    source: str
    signs: tuple[str, ...]
    words: str = ""
    band: str = ""
    own_bands: str = ""
    unknown_bands: str = ""
    flux_unit: str = ""
    system: str = "AB"
    ids: str = ""
    flags: tuple[tuple[str, str], ...] = ()
    extinction: str = ""
    dereddened: str = ""


SURVEYS = (
    Survey(
        "Euclid",
        "the MER final catalogue, in the Euclid Data Product Description Document",
        (
            r"flux_(vis|[yjh]|[ugriz]_ext_[a-z]+)_(psf|templfit|(\dfwhm_)?aper|sersic|unif)"
            r"|flux_detection_total",
        ),
        words="euclid mer phz nisp nir ext fwhm",
        own_bands="Y_E J_E H_E",
        flux_unit="uJy",
        ids="object_id",
        flags=(("spurious_flag", "{} == 0"), ("vis_det", "{} == 1")),
    ),
    Survey(
        "HSC",
        "the schema of the Subaru Strategic Program's public data releases 2 and 3",
        (r"[grizy]_(psfflux|cmodel|kronflux)_(flux|mag)",),
        words="hsc forced meas",
        flux_unit="nJy",
        ids="object_id",
        flags=(("isprimary", "{} == 1"),),
        extinction="a_{}",
    ),
    Survey(
        "Rubin",
        "the Object table of Data Previews 0.2 and 1, in the Science Data Model's schemas",
        (r"[ugrizy]_(free_)?(psf|cmodel)flux",),
        words="lsst rubin free calib",
        flux_unit="nJy",
        ids="objectid sourceid",
        flags=(("detect_isprimary", "{} == 1"),),
    ),
    Survey(
        "Roman",
        "romancal's source catalogue and multiband catalogue",
        (r"(psf|kron|segment|aper\d\d)_f(062|087|106|129|146|158|184|213)m?_flux|kron_\w*abmag",),
        words="roman wfi",
        flux_unit="nJy",
        ids="label flagged_spatial_id",
        flags=(("flagged_spatial_id", "({} & 1 << 59) == 0"),),  # outside its sky cell's core
    ),
    Survey(
        "the Legacy Surveys",
        "the Tractor catalogues, at legacysurvey.org/dr10/catalogs",
        (r"(dered_)?flux_[griz]", r"flux_ivar_[griz]|ls_id|brick(id|name|_primary)|maskbits"),
        flux_unit="nanomaggy",
        ids="ls_id",
        flags=(("brick_primary", "{} == 1"),),
        extinction="mw_transmission_{}",
    ),
    Survey(
        "SDSS",
        "the PhotoObj table, in SkyServer's schema",
        (r"(psf|c?model|petro)(flux|mag)_[ugriz]", r"objid"),
        words="sdss",
        ids="objid",
        flux_unit="nanomaggy",
        extinction="extinction_{}",
    ),
    Survey(
        "DES",
        "the main table of its data release 2",
        (r"coadd_object_id|wavg_mag_psf_[grizy]|(bdf|[sm]of_(cm|psf))_mag_(corrected_)?[griz]",),
        words="des wavg bdf sof mof cm",
        ids="coadd_object_id quick_object_id",
    ),
    Survey(
        "Pan-STARRS",
        "the mean and stack tables of its data release 2",
        (r"[grizy](mean)?(psf|kron|ap)(mag|flux)", r"objid|objname"),
        words="ps1 mean",
        ids="objid",
        flux_unit="Jy",
        flags=(("primarydetection", "{} == 1"),),
    ),
    Survey(
        "KiDS",
        "the multi-band catalogue of its data release 4",
        (r"mag_gaap_[ugri]",),
        words="gaap",
        band="r",
        extinction="extinction_{}",
        dereddened=r"mag_gaap_.*",
    ),
    Survey(
        "S-PLUS",
        "the catalogues of its data releases 2 to 4",
        (r"[ugriz]_(pstotal|auto|petro|aper_\d|iso|psf)", r"\w+_pstotal|[fj]0?(378|660|861)_\w+"),
        words="splus",
    ),
    Survey(
        "SkyMapper",
        "the master table of its data release 2",
        (r"[uvgriz]_?(psf|petro)", r"v_?(psf|petro)", r"[gz]_?(psf|petro)"),
        unknown_bands="v",
    ),
    Survey(
        "VISTA or UKIDSS",
        "the source tables of the VISTA and WFCAM Science Archives, and VizieR's copies",
        (r"([zyjhk]|ks)(_\d)?(apermag(noapercorr)?\d|petromag|ap[346])", r"([jhk]|ks)(_\d)?ap.*"),
        words="vista vhs viking ukidss",
        system="Vega",
        ids="sourceid",
    ),
    Survey(
        "Gaia",
        "the table gaia_source of its data release 3",
        (r"phot_(g|bp|rp)_mean_mag|bpmag",),
        words="gaia",
        system="Vega",
    ),
    Survey(
        "the Hubble Source Catalog",
        "the summary table of its version 3",
        (r"(a|w[23])_f\d{3}(w|m|lp)", r"match(id|ra)"),
        ids="matchid",
    ),
    Survey(
        "the Hubble Advanced Products",
        "the catalogues of drizzlepac's single-visit mosaics",
        (r"magap[12](_f\d{3}\w+)?",),
    ),
    Survey(
        "JWST",
        "the source catalogue step of its calibration pipeline",
        (r"aper_total_(flux|abmag|vegamag)",),
        words="jwst nircam",
        system="",
        ids="label",
    ),
    Survey(
        "DOLPHOT",
        "its manual, and the catalogues of the Hubble surveys that use it",
        (r"f\d{3}(w|lp)_vega",),
        words="hst acs wfc3 wfc uvis",
        system="",
    ),
)
# Names that the grammar cannot take apart, each with one that it can. Case counts unless it says.
RESPELLINGS = (
    (r"(?i)^a_(?=f\d{3})", "acs_"),  # the Hubble Source Catalog
    (r"(?i)^w2_(?=f\d{3})", "wfpc2_"),
    (r"(?i)^w3_(?=f\d{3})", "wfc3_"),
    (r"(?i)(flux(?:err)?)_detection_total", r"\1_vis_templfit_total"),  # Euclid
    (r"(?i)(?:gaia_)?phot_(g|bp|rp)_mean_mag", r"gaia_\1_mag"),
    (r"(?<![A-Za-z])(BP|RP)mag", r"gaia_\1_mag"),  # Gaia, at VizieR
    (r"^(e_)?([ZYJHK]s?)ap(\d)$", r"\1\2_mag_aper\3"),  # VISTA, at VizieR
    (r"(?i)^([jhk])_1(?=aper|petro)", r"\1"),  # the first of UKIDSS's two epochs
    (r"(?i)^(mag(?:err)?)ap2", r"\1_aperture"),  # the wider of drizzlepac's two
    (r"(?i)(gaap_i)1$", r"\1"),  # the first of KiDS's two passes
    (r"(?i)aperture_sum", "aperture_flux"),  # photutils
    (r"(?i)^z_b(_m..)?$|.*j0\d{3}.*", "unknown"),  # a redshift by BPZ; a narrow band of S-PLUS
)
# Who measured a band, each with the set of filters in `bands.FILTERS` that it has, if any.
INSTRUMENTS = {"lsst": "lsst", "rubin": "lsst", "hsc": "hsc", "decam": "decam", "des": "decam"}
INSTRUMENTS |= {"megacam": "cfht", "cfht": "cfht", "cfhtls": "cfht", "the legacy surveys": "decam"}
INSTRUMENTS |= dict.fromkeys(("sdss", "ps1", "panstarrs", "jpcam", "omegacam", "subaru"), "")
INSTRUMENTS |= dict.fromkeys(("uvista", "vista", "vhs", "viking", "ukidss", "wircam", "splus"), "")
INSTRUMENTS |= dict.fromkeys(("hst", "acs", "wfc", "wfc3", "wfpc2", "uvis", "jwst", "nircam"), "")
INSTRUMENTS |= dict.fromkeys(("euclid", "nisp", "roman", "wfi", "gaia"), "")

# The words of any survey's names. Methods that suit point sources come first.
POINT_METHODS = ("psf", "ps", "fit", "templfit")
METHODS: tuple[str, ...] = (*POINT_METHODS, "", "auto", "best", "total", "tot", "aperture", "aper")
METHODS += ("ap", "kron", "cmodel", "model", "sersic", "petro", "isophotal", "iso", "segment")
MAGNITUDE_WORDS = ("magnitude", "mag", "abmag", "stmag")
FLUX_WORDS = ("flux", "f")
ERROR_WORDS = ("error", "err", "sigma", "sig", "uncertainty", "unc", "e", "mad", "ivar", "invvar")
DEREDDENED_WORDS = ("dereddened", "deredden", "dered", "corrected", "corr", "0")
SYSTEM_WORDS = {"ab": "AB", "abmag": "AB", "vega": "Vega", "st": "ST", "stmag": "ST"}
UNIT_WORDS = {"jy": "Jy", "mjy": "mJy", "ujy": "uJy", "njy": "nJy", "nmgy": "nanomaggy"}
# With one of these in its name, a column is about a measurement, and is not the source's own.
NO_MEASUREMENT = (
    r"delta|diff|res(id\w*)?|off(set)?|lim\w*|depth|abs\w*|rest|sb|mu\w*|sky|bkg|back\w*|host|zp"
    r"|zero\w*|flags?|min|max|std\w*|rms|var|rad\w*|snr?|chi\w*|n(um|obs|pt)|frac\w*|ratio|area"
    r"|extinction|phot|minus|to|in|input|true|sep|weight|ref|cov\w*|init"
)


class Position(NamedTuple):
    """An archive's own names for RA and Dec, and the unit of its RA."""

    ra: str
    dec: str
    unit: str = ""


POSITIONS = (
    Position("al2000", "de2000", "hours"),  # HyperLEDA
    Position("al1950", "de1950", "hours"),
    Position("ra_leda", "dec_leda"),  # the Siena Galaxy Atlas
    Position("ra_d", "dec_d"),  # SIMBAD
)


class Quantity(NamedTuple):
    """A column in a table of galaxies. Its pattern is matched without spaces or underscores.

    Attributes:
        form: What the column holds, if it is not the role's own quantity.
        unit: That which the archive always uses.
    """

    role: str
    pattern: str
    form: str = ""
    unit: str = ""


GALAXY_NAMES = ["name", "objectname", "objname", "galaxy", "galaxyname", "galname", "mainid"]
GALAXY_NAMES += ["identifier", "prefname", "object", "target", "designation", "udg", "id", "source"]
GALAXY_NAMES += ["iauname"]
GALAXY_COLUMNS = (
    Quantity("light_radius", r"r(e|eff|h|hl|half|50)(maj(or)?)?|(effective|halflight)radius"),
    Quantity("light_radius", r"sma50|shaper", unit="arcsec"),  # the Siena Galaxy Atlas, Tractor
    Quantity("light_radius", r"(nsa)?sersicth50", unit="arcsec"),  # the NASA-Sloan Atlas
    Quantity("axis_ratio", r"(nsa)?sersicba"),
    Quantity("position_angle", r"(nsa)?sersicphi"),
    Quantity("axis_ratio", r"axi(s|al)ratio|b/?a|boa|bovera|q|axrat"),
    Quantity("axis_ratio", r"ell(ip(ticity)?)?|eps(ilon)?|[eε]|1b/a", "ellipticity"),
    Quantity("axis_ratio", r"a/b|elongation", "elongation"),
    Quantity("axis_ratio", r"logr25", "log elongation"),  # HyperLEDA
    Quantity("minor_axis", r"galdimminaxis|min(or)?(axis|diam(eter)?)"),  # SIMBAD, NED
    Quantity("major_axis", r"galdimmajaxis|maj(or)?(axis|diam(eter)?)"),
    Quantity("position_angle", r"pa|pos(ition)?ang(le)?|galdimangle"),
    Quantity("absolute_magnitude", r"abs(olute)?mag(nitude)?", "V"),
    Quantity("absolute_magnitude", r"mabs", "B"),  # HyperLEDA
)
# What may hold a role's quantity in a form that cannot be used as it is.
GALAXY_LOOKALIKES = {
    "light_radius": r".*(radius|diam|size|majaxis|reff|half|(r|th)50).*"
    r"|(log)?[dr]2[5-7].*|logr(e|h).*|sma.*",
    "axis_ratio": r".*(ratio(?!n)|ellip).*|incl.*|ar|.*ba",
    "position_angle": r".*(theta|angle|orient).*|.*(phi|pa)",
    "absolute_magnitude": r".*mag.*|m[ubvgriz]|[bv]tc?",
}
