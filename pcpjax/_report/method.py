"""A paragraph of method for a paper, which says only what a run did, and its BibTeX."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from astropy.table import Table

from pcpjax._field.field import Field
from pcpjax._fit.fitted import Fitted
from pcpjax._report.wording import counted, survey_size
from pcpjax._result.surveyed import Surveyed

_PAPER, _LIMITS, _HALOS = "Li et al. 2025", "Kraft, Burrows & Nousek 1991", "Burkert & Forbes 2020"
_REFERENCES = {
    _PAPER: """@article{Li2025,
  author = {Li, Dayi and Stringer, Alex and Brown, Patrick E. and Eadie, Gwendolyn M.
            and Abraham, Roberto G.},
  title = {{Poisson} cluster process models for detecting ultra-diffuse galaxies},
  journal = {The Annals of Applied Statistics},
  year = 2025, volume = 19, number = 1, pages = {261--285},
  doi = {10.1214/24-AOAS1958}, eprint = {2302.06567}, archivePrefix = {arXiv}
}""",
    _LIMITS: """@article{Kraft1991,
  author = {Kraft, Ralph P. and Burrows, David N. and Nousek, John A.},
  title = {Determination of confidence limits for experiments with low numbers of counts},
  journal = {The Astrophysical Journal},
  year = 1991, volume = 374, pages = {344}, doi = {10.1086/170124}
}""",
    _HALOS: """@article{Burkert2020,
  author = {Burkert, Andreas and Forbes, Duncan A.},
  title = {High-precision dark halo virial masses from globular cluster numbers: implications for
           globular cluster formation and galaxy assembly},
  journal = {The Astronomical Journal},
  year = 2020, volume = 159, pages = {56}, eprint = {1901.00900}, archivePrefix = {arXiv}
}""",
}
_MODELS = {
    "sky": f"It extends the Poisson cluster process of {_PAPER} to a catalogue with contaminants: "
    "each source is a globular cluster (GC) of a host galaxy, a free GC, or a contaminant.",
    "pcp": f"It fits the Poisson cluster process of {_PAPER}, in which the globular clusters (GCs) "
    "belong to unseen hosts, to any declared galaxies, or to a uniform background.",
    "lgcp": f"It fits a log-Gaussian Cox process, the model that {_PAPER} compare theirs with.",
}
_OWN_MODEL = f"It fits a Poisson cluster process of our own, after {_PAPER}."


class Method(NamedTuple):
    paragraph: str
    bibtex: str


def describe_fit(fitted: Fitted) -> Method:
    summary = fitted.summary
    size = counted(len(fitted.field), fitted.presentation.source)
    state = "converged" if summary["converged"] else "did not converge"
    sampled = (
        f"The posterior was sampled by Markov chain Monte Carlo, with {summary['draws']:,} draws. "
        f"The chains {state}: the least effective sample size is {summary['ess_min']:,.0f}, and "
        f"the largest R-hat {summary['rhat_max']:.3f}."
    )
    return _join(
        _introduce(size, summary, [fitted.field]), sampled, *_add_analyses(fitted.candidates)
    )


def describe_survey(surveyed: Surveyed, fields: Sequence[Field]) -> Method:
    """Describe a scan, a survey or a measurement, whose distance and bands are these fields'."""
    summary, listed, extras = surveyed.summary, surveyed.candidates, surveyed.extras
    said = [_introduce(survey_size(summary), summary, fields)]
    if surveyed.command == "scan":
        said.append(
            "The probability of a host at each place was approximated by a scan, which integrates "
            "over the host's parameters with no Markov chain."
        )
        if refined := summary["n_refined"]:
            said.append(
                f"For {counted(refined, 'candidate')}, it was then sampled by Markov chain Monte "
                "Carlo on a cutout."
            )
    else:
        said.append("The posterior of each tile was sampled by Markov chain Monte Carlo.")
    for key, fate in (("n_failed", "failed"), ("n_unconverged", "did not converge")):
        said += [f"Of the fields and tiles, {summary[key]} {fate}."] * bool(summary[key])
    if "population" in extras or "distances" in extras:
        said.append("The abundance of hosts was learned from the data.")
    if "galaxies" in extras:
        known = len(extras["galaxies"])
        said.append(f"A host was held at each known galaxy, {known:,} in all.")
        if "halo_mass_limit" in extras["galaxies"].colnames:
            said.append(f"Upper limits take a flat prior on the number of GCs ({_LIMITS}).")
        said.append(f"Halo masses follow from that number ({_HALOS}).")
        return _join(*said, *_add_analyses(extras["galaxies"]))
    if surveyed.command == "scan":
        targets = surveyed.targets
        known = int(np.sum(listed["known_as"] != ""))
        said.append(
            f"It listed {counted(len(listed), 'candidate')}. Leaving out the bright ones"
            + f" and the {known:,} at known galaxies" * bool(known)
            + f" leaves {counted(len(targets), 'target')}, of which "
            f"{np.sum(targets['fdr'] <= 0.1):,} can be taken at an expected false discovery "
            "rate of 10% or less."
        )
    return _join(*said, *_add_analyses(listed))


def _introduce(size: str, summary: Mapping[str, Any], fields: Sequence[Field]) -> str:
    settings, version = summary["settings"], summary.get("versions", {}).get("pcpjax")
    said = [f"We searched {size} with pcpjax{f' {version}' * bool(version)}."]
    said.append(_MODELS.get(settings["model"], _OWN_MODEL))
    if marks := settings["marks"]:
        said.append(f"Its marks were {', '.join(marks)}.")
    frames = [field.frame for field in fields if field.frame._is_astronomical]
    mpc = sorted({float(f"{one.distance_kpc / 1000:.3g}") for one in frames if one.distance_kpc})
    if frames and frames[0].distance_range:
        said.append(f"Each host's distance was fitted, within {frames[0]._range_in_words}.")
    elif mpc:
        span = " to ".join(f"{one:g}" for one in dict.fromkeys((mpc[0], mpc[-1])))
        said.append(f"We took an angular-diameter distance of {span} Mpc.")
    return " ".join(said)


def _add_analyses(table: Table) -> list[str]:
    said = {
        "false_alarm": "False-alarm probabilities are from the same search of simulated fields "
        "with no faint host.",
        "light_class": "Diffuse light was sought at each place that the images cover.",
    }
    return [sentence for column, sentence in said.items() if column in table.colnames]


def _join(*sentences: str) -> Method:
    paragraph = " ".join(sentences)
    return Method(paragraph, "\n\n".join(v for key, v in _REFERENCES.items() if key in paragraph))
