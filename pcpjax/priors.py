"""Prior distributions, for `fit(priors=...)`, a `Galaxy` or a `Mark`."""

from pcpjax._field.priors import Fixed, Gamma, LogNormal, LogUniform, Normal, Uniform

__all__ = ["Fixed", "Gamma", "LogNormal", "LogUniform", "Normal", "Uniform"]
