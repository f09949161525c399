"""One set of GCs in the layouts of further archives, with the columns that lie beside theirs."""

import numpy as np
import pytest

import pcpjax as pcp

RNG, N = np.random.default_rng(1), 100
RA, DEC = RNG.uniform(54, 54.1, N), RNG.uniform(-35.4, -35.3, N)
I_AB, ERROR, IDS, ROW = RNG.uniform(20, 24, N), np.full(N, 0.04), np.arange(N) + 7, np.arange(N)
COLORS = {"u": 2.1, "g": 0.9, "r": 0.3, "i": 0.0, "z": -0.15, "y": -0.2, "j": -0.3, "h": -0.35}
AB = {b: I_AB + c + RNG.normal(0, 0.05, N) * (b != "i") for b, c in (COLORS | {"k": -0.1}).items()}
VEGA = {b: AB[b] - c for b, c in {"z": 0.52, "y": 0.6, "j": 0.91, "h": 1.37, "k": 1.84}.items()}


def flux(band, zero_point=23.9):
    return 10 ** (0.4 * (zero_point - AB[band]))


def only(rows, values, blank=np.nan):
    return np.where(rows, values, blank)


def each(bands, value, error, of=AB.get, errors=lambda band: ERROR):
    """Return a column and its errors for each band, which is `{b}` or `{B}` in their names."""
    return {
        form.format(b=band, B=band.upper()): make(band)
        for band in bands
        for form, make in ((value, of), (error, errors))
    }


def fluxes(bands, value, error, zero_point=23.9, rows=True):
    def of(band):
        return only(rows, flux(band, zero_point))

    return each(bands, value, error, of, lambda band: of(band) * ERROR / 1.0857)


def at(ra, dec):
    return {ra: RA, dec: DEC}


# Each with its band, system, magnitudes, colours and further bands.
LAYOUTS = {
    "SkyMapper": (
        {"object_id": IDS, "ebmv_sfd": 0 * ERROR, "flags": 0 * IDS}
        | at("raj2000", "dej2000")
        | each("ugriz", "{b}_psf", "e_{b}_psf")
        | each("ugriz", "{b}_petro", "e_{b}_petro", lambda band: AB[band] - 0.1)
        | {"v_psf": AB["u"] - 0.4, "e_v_psf": ERROR},
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "u g r i z"),
    ),
    "NOIRLab Source Catalog": (
        {"id": IDS, "ebv": 0 * ERROR, "ndet": IDS, "class_star": ERROR}
        | at("ra", "dec")
        | each("grz", "{b}mag", "{b}err")
        | {"imag": only(ROW < 9, AB["i"], 99.99), "ierr": only(ROW < 9, ERROR, 9.99)}
        | {"vrmag": np.full(N, 99.99), "vrerr": np.full(N, 9.99), "grms": ERROR},
        ("z", "AB", AB["z"], AB["g"] - AB["z"], "g r i z"),
    ),
    "DELVE": (
        {"quick_object_id": IDS}
        | at("ra", "dec")
        | each(
            "gri", "wavg_mag_psf_{b}", "wavg_magerr_psf_{b}", lambda b: only(I_AB < 22, AB[b], 99)
        )
        | each("gri", "mag_psf_{b}", "magerr_psf_{b}")
        | each("gri", "mag_auto_{b}", "magerr_auto_{b}", lambda band: AB[band] - 0.1),
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "g r i"),
    ),
    "UKIDSS": (
        {"sourceID": IDS}
        | at("ra", "dec")
        | each("yhk", "{b}AperMag3", "{b}AperMag3Err", VEGA.get)
        | {"j_1AperMag3": VEGA["j"], "j_1AperMag3Err": ERROR, "ymj_1Pnt": ERROR},
        ("Y", "Vega", VEGA["y"], None, "Y J H K"),
    ),
    "VST ATLAS": (
        {"sourceID": IDS} | at("ra", "dec") | each("ugriz", "{b}AperMag3", "{b}AperMag3Err"),
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "u g r i z"),
    ),
    "CFHTLenS": (
        {"id": IDS, "Z_B": ERROR * 9, "T_B": ERROR * 50, "MASK": 0 * IDS}
        | at("ALPHA_J2000", "DELTA_J2000")
        | each("ugriz", "MAG_{b}", "MAGERR_{b}")
        | {"MAG_y": np.full(N, -99.0), "MAGERR_y": np.full(N, -99.0), "MAG_LIM_i": ERROR + 25},
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "u g r i z"),
    ),
    "SDSS with 2MASS": (
        {"objID": IDS}
        | at("ra", "dec")
        | each("ugriz", "psfMag_{b}", "psfMagErr_{b}")
        | each("jhk", "{b}_m", "{b}_msigcom", VEGA.get),
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "u g r i z"),
    ),
    "COSMOS-Web": (
        {"id": IDS, "ra": RA, "dec": DEC, "warn_flag": 0 * IDS}
        | each("griz", "mag_model_hsc-{b}", "mag_err_model_hsc-{b}")
        | each("u", "mag_model_cfht-{b}", "mag_err_model_cfht-{b}")
        | each("jh", "mag_model_uvista-{b}", "mag_err_model_uvista-{b}"),
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "u g r i z J H"),
    ),
    "Pan-STARRS with Gaia, by TOPCAT": (
        {"objID": IDS, "source_id": only(ROW < 5, IDS), "phot_g_mean_mag": only(ROW < 5, I_AB)}
        | at("RA_1", "DEC_1")
        | at("ra_2", "dec_2")
        | each("grizy", "{b}MeanPSFMag", "{b}MeanPSFMagErr"),
        ("i", "AB", AB["i"], AB["g"] - AB["i"], "g r i z Y"),
    ),
    "Hubble's advanced products": (
        {"ID": IDS, "CI_f814w": ERROR + 1, "Flags_f814w": 0 * IDS}
        | at("RA", "DEC")
        | {"MagAp2_f475w": AB["g"], "MagErrAp2_f475w": ERROR, "MagAp1_f475w": AB["g"] + 0.8}
        | {"MagAp2_f814w": AB["i"], "MagErrAp2_f814w": ERROR, "MagAp1_f814w": AB["i"] + 0.8},
        ("F814W", "AB", AB["i"], AB["g"] - AB["i"], ""),
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout(name):
    table, (band, system, magnitude, color, bands) = LAYOUTS[name]
    field = pcp.Field.from_table(table)
    (leading,) = (one for one in field._account["bands"] if one["band"] == field.photometry.band)
    assert (leading["band"], leading["system"]) == (band, system)
    assert " ".join(key[5:] for key in field.columns if key.startswith("flux:")) == bands
    np.testing.assert_allclose(field.columns["magnitude"], magnitude)
    np.testing.assert_allclose(field.columns["magnitude_error"], ERROR)
    if color is not None:
        np.testing.assert_allclose(field.columns["color"], color)
    assert field.ids.tolist() == list(map(str, IDS))
