import numpy as np
import pytest
from astropy.cosmology import Planck18
from scipy import integrate, stats

import pcpjax as pcp
from pcpjax._astronomy import bands, distances, luminosity
from pcpjax._astronomy.column_names import measurements
from pcpjax._field.photometry import expected_colors, expected_turnover


@pytest.mark.parametrize("redshift", [0.004, 0.018, 0.3, 1.4])
def test_distances_are_those_of_astropys_planck18(redshift):
    distance = Planck18.angular_diameter_distance(redshift).to_value("kpc")
    assert distances.angular_distance(redshift) == pytest.approx(distance, rel=1e-4)
    modulus = distances.distance_modulus(distance)
    assert modulus == pytest.approx(Planck18.distmod(redshift).value, abs=0.003)


@pytest.mark.parametrize(
    ("name", "band", "is_error"),
    [
        ("F814W", "F814W", False),
        ("ACS_F850LP_VEGA", "F850LP", False),
        ("f150w2_err", "F150W2", True),
        ("gmag", "g", False),
        ("e_gmag", "g", True),
        ("mag_i", "i", False),
        ("Imag", "I", False),
        ("MAG_AUTO_g", "g", False),
        ("MAGERR_AUTO_R", "R", True),
        ("zMeanPSFMag", "z", False),
        ("psfMagErr_u", "u", True),
        ("mag_vis", "VIS", False),
        ("Gmag", "Gaia_G", False),
        ("phot_g_mean_mag", "Gaia_G", False),
        ("Vmag [mag]", "V", False),
    ],
)
def test_a_band_is_recognised_in_a_name(name, band, is_error):
    column = measurements([name])[name]
    assert (column.band, column.less, column.is_error) == (band, None, is_error)


def test_other_names_hold_no_band():
    names = "zamag GDist rhz pGC E(B-V) err mag ra chi_I sharp_B Mg Z_B J0378_PStotal id"
    assert not any(column.band for column in measurements(names.split()).values())


def test_the_other_bands_tell_sloan_from_cousins():
    assert measurements(["MAG_G", "MAG_I"])["MAG_I"].band == "i"
    assert measurements(["vmag", "imag"])["imag"].band == "I"


def test_turnovers_and_colours_are_near_the_measured_ones():
    assert bands.absolute_turnover("V", "AB") == pytest.approx(-7.4)
    assert bands.absolute_turnover("F814W") + 34.45 == pytest.approx(26.3, abs=0.25)
    vega_less_ab = bands.absolute_turnover("I") - bands.absolute_turnover("I", "AB")
    assert vega_less_ab == pytest.approx(-0.42, abs=0.03)
    assert bands.expected_color("F475W", "F814W") == pytest.approx(1.45, abs=0.15)
    assert bands.expected_color("F475W", "F850LP") == pytest.approx(0.95, abs=0.1)
    assert bands.expected_color("z", "g") == -bands.expected_color("g", "z")


def test_the_share_seen_is_the_integral_of_the_luminosity_function():
    def completeness(m):
        return 0.9 / (1 + np.exp(3 * (m - 26)))

    exact = integrate.quad(lambda m: stats.norm.pdf(m, 26.3, 1.2) * completeness(m), 15, 26.5)[0]
    assert luminosity.share_seen(26.3, 26.5, completeness) == pytest.approx(exact, rel=1e-3)


def two_bands(first, second, **scale):
    photometry = {"band": second, "color_bands": [first, second], "system": "AB"}
    return pcp.Field(ra=[1, 1.01, 1], dec=[1, 1, 1.01], photometry=photometry, **scale)


@pytest.mark.parametrize(
    ("pair", "blue", "gap"),
    [
        (("VIS", "H_E"), 0.20, 0.49),
        (("F200W", "F277W"), -0.60, 0.01),
        (("F150W", "F277W"), -0.79, 0.09),
        (("F062", "F158"), 0.40, 0.54),
    ],
)
def test_the_colour_modes_are_those_of_the_spectra(pair, blue, gap):
    colors = expected_colors(two_bands(*pair))
    assert (colors[0], colors[1] - colors[0]) == pytest.approx((blue, gap), abs=0.005)
    blue, red = expected_colors(two_bands(*pair[::-1]))
    assert red - blue == pytest.approx(-gap, abs=0.005)


def test_the_turnover_has_its_k_correction():
    field = two_bands("F150W", "F277W", redshift=0.2)
    at_rest = field.frame.distance_modulus + bands.absolute_turnover("F277W")
    assert expected_turnover(field) - at_rest == pytest.approx(-0.7, abs=0.06)


def test_a_band_with_no_row_lies_between_its_neighbours():
    blues = [
        bands.gc_magnitudes(band).blue for band in ("F277W", "F335M", "F356W", "F410M", "F444W")
    ]
    assert blues == sorted(blues)
