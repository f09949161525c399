"""Choosing the evidence that a catalogue offers, learning from it, and saying what was assumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pcpjax._astronomy import bands
from pcpjax._errors import InputError
from pcpjax._field.completeness import Completeness
from pcpjax._field.field import Field
from pcpjax._field.photometry import ASSUMED_SHARE, expected_turnover, share_in_catalog
from pcpjax._field.priors import Prior, median
from pcpjax._learning import doubts
from pcpjax._learning.photometry_learning import Learned, Shared, learn_photometry
from pcpjax._models.paper.priors import prior_names
from pcpjax._photometry import distance
from pcpjax._photometry.axes import has_axes, uses_photometry
from pcpjax._photometry.selection_fit import learn_selection
from pcpjax._sky import priors
from pcpjax._sky.source_model import Classified, SourceModel
from pcpjax._sky.velocities import VelocityField, fit_velocity_field

_LIMIT_SHARE_LOG_SD = 0.25
_FEWEST_FOR_A_FEATURE = 10.0  # members
_ONE_BAND = " With no colour that is rough, and a clump of contaminants passes for a galaxy."


class Assessed(NamedTuple):
    """A catalogue's evidence, what was assumed, and where the data contradict the model."""

    source_model: SourceModel
    notices: list[str]
    warnings: list[str]


def assess(field: Field, shared: Shared | None = None) -> Assessed:
    """Learn how GCs differ from the rest, from the field and from what others have `shared`."""
    distance.check_range(field, uses_photometry(field))
    notices, unused = [], priors.unused_priors(field, prior_names(()))
    if not field.kpc_per_unit:
        notices.append(
            "No physical scale is known, so a kiloparsec is taken to be "
            f"{priors.kiloparsec(field):.4g} units. Give a distance, or 'kpc_per_unit'."
        )
    velocities = fit_velocity_field(field.columns)
    with threadpool_limits(1, "blas"):  # its matrices are small, and threads only wait for them
        source_model, said, warnings = _source_model(field, velocities, shared)
    if velocities:
        source_model = replace(source_model, velocities=velocities)
        said.append(
            f"{velocities.share * len(field):.0f} of {len(field)} sources have a velocity, around "
            f"{velocities.middle:.0f} km/s. Each host is given a mean and a dispersion"
            + ("." if velocities.error else ", which takes in the errors, as none are stated.")
        )
    return Assessed(source_model, notices + said + unused, [*doubts.check_scale(field), *warnings])


def completeness(field: Field) -> Completeness | None:
    """Return the completeness. A cut that lies above the curve's fall takes its place."""
    if not uses_photometry(field):
        return None
    selection, _ = learn_selection(field, expected_turnover(field))
    return Completeness(
        min(selection.half, selection.magnitudes[1]), selection.slope, selection.peak
    )


def _source_model(
    field: Field, velocities: VelocityField | None, shared: Shared | None
) -> Assessed:
    if uses_photometry(field):
        unused = ["'seen_share' is not used: the photometry gives that share."] * (
            "seen_share" in field.priors
        )
        assessed = _photometric(field, velocities, shared)
        return assessed._replace(notices=unused + assessed.notices)
    notices = [
        "The further bands and any features are not used: they go with a magnitude, and not with "
        "'gc_probability'."
    ] * has_axes(field.columns)
    share, basis = share_in_catalog(field)
    error = priors.UNKNOWN_SHARE_LOG_SD if share == ASSUMED_SHARE else _LIMIT_SHARE_LOG_SD
    if (stated := field.priors.get("seen_share")) is not None:
        share, basis = median(stated) if isinstance(stated, Prior) else stated, "as stated"
        error = 0.0
        if isinstance(stated, Prior):
            error = float(np.ptp(np.log(stated.quantile([0.16, 0.84]).clip(1e-3, 1)))) / 2
        if not 0 < share <= 1:
            raise InputError(f"priors: 'seen_share' lies above 0 and up to 1, not at {share:g}.")
    notices.append(
        f"The catalogue is taken to hold {share:.0%} of each host's GCs, {basis}. Total counts "
        "scale with that; 'seen_share' under [priors] sets it."
    )
    chances = field.columns.get("gc_probability", np.empty(0))
    chances = chances[np.isfinite(chances)]
    if not len(chances) or priors.is_vetted(field):
        notices.append("Every source is taken to be a GC, and no photometry is used.")
        return Assessed(
            Classified(
                gcs=max(len(field), 1), contaminants=0.0, seen_share=share, seen_share_error=error
            ),
            notices,
            [],
        )
    notices.append("'gc_probability' tells GCs from contaminants, so the photometry does not.")
    classified = Classified(
        gcs=max(chances.mean() * len(field), 0.1),
        contaminants=(1 - chances.mean()) * len(field),
        seen_share=share,
        seen_share_error=error,
        probabilities=tuple(np.quantile(chances, (np.arange(200) + 0.5) / 200)),
    )
    return Assessed(classified, notices, [])


def _photometric(field: Field, velocities: VelocityField | None, shared: Shared | None) -> Assessed:
    selection, notices = learn_selection(field, expected_turnover(field))
    learned = learn_photometry(field, selection, velocities, shared)
    notices += [_describe_turnover(field, learned), *_describe_locus(field, learned)]
    for name in ("magnitude", "color"):
        if missing := int(np.isnan(field.columns.get(name, 0.0)).sum()):
            notices.append(f"{missing} of {len(field)} sources have no {name}. They still count.")
    said, warnings = _describe_features(learned)
    return Assessed(learned.model, notices + said, [*doubts.check_photometry(learned), *warnings])


def _describe_turnover(field: Field, learned: Learned) -> str:
    model, expected, band = learned.model, expected_turnover(field), field.photometry.band
    if field.frame.distance_range:
        return (
            f"Each host is given a distance within {field.frame._range_in_words}. Those rest on "
            f"the magnitudes' zero point, and on a turnover of {expected:.1f} in "
            f"{band or bands.ASSUMED_BAND} at "
            f"{distance.megaparsecs(field, np.zeros(1))[0]:.3g} Mpc."
        )
    if expected is None:
        basis = "with no distance to go by"
    elif field.photometry.turnover is not None:
        basis = f"{expected:.1f} was stated"
    else:
        named = band or f"the band, which is unknown and taken to be {bands.ASSUMED_BAND},"
        basis = f"{named} and the distance give {expected:.1f}"
    return (
        f"The GCs' turnover is fitted at {model.turnover:.1f} ± {model.turnover_error:.1f} "
        f"({basis}), so the catalogue holds {model.share(np.zeros(1)).item():.0%} of them."
    )


def _describe_locus(field: Field, learned: Learned) -> list[str]:
    model, fit = learned.model, learned.fit
    confirmed = int(np.sum(field.columns.get("confirmed", 0.0) > 0))
    notices = [
        f"Up to {model.gcs:.0f} of the {len(field)} sources are GCs. What they look like was "
        f"learned from the spectra, from {fit.members:.0f} members of {fit.hosts:.0f} likely hosts"
        + f", with {confirmed} confirmed GCs among those," * (confirmed > 0)
        + (", from the other fields in its bands" * (fit.prior is not learned.sample.prior))
        + " and from the catalogue's own peak."
        + ("" if model.tells_clumps else _ONE_BAND)
    ]
    if model.zero_points:
        notices.append(
            f"The colours' zero points vary over the sky by about {model.zero_points.sd:.2f} mag, "
            "as tiles' errors or reddening would make them. That was taken out."
        )
    if shifts := model.band_shifts():
        if pair := model.axes.is_log and field.photometry.color_bands:
            shifts = {pair[0]: shifts["color"], pair[1]: 0.0}
        listed = ", ".join(f"{band} = {shift:z.2f}" for band, shift in shifts.items())
        notices.append(
            f"The GCs are held at band_shifts = {{ {listed} }} against the spectra, as stated."
            if field.photometry.band_shifts
            else f"Against the spectra, the GCs have band_shifts = {{ {listed} }}. State that "
            "under [photometry] to hold it."
        )
    return notices


def _describe_features(learned: Learned) -> tuple[list[str], list[str]]:
    """Return notices, and warnings."""
    trends, axes = learned.sample.trends, learned.model.axes
    notices = [
        f"'{name}' varies across the sky, which makes up {share:.0%} of its variance. That trend "
        "was taken out."
        for name, share in trends.shares.items()
    ]
    warnings: list[str] = [
        doubts.doubt(
            "useless-feature",
            f"The feature '{axes.each[axis].name}' is much the same for neighbouring sources, as "
            "the seeing is, so it cannot tell GCs from the rest. It was not used.",
        )
        for axis in trends.useless
    ]
    features = [
        repr(axis.name)
        for place, axis in enumerate(axes.each)
        if axis.gap is None and axis.key != "color" and place not in trends.useless
    ]
    if features and learned.fit.members < _FEWEST_FOR_A_FEATURE:
        text = (
            f"{', '.join(features)} could hardly be used: how GCs lie in a feature is learned from "
            "their hosts' members, and too few hosts were found. --confirmed can teach it."
        )
        warnings.append(doubts.doubt("unlearned-feature", text))
    return notices, warnings
