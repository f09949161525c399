"""A cluster with too many members for templates: a host, or a clump, a ring or a line.

Its intensity is N s Σ(x) [γ g_h(z) + (1 - γ) Σ_k m_k f_k(z)], where s is the share of GCs that is
seen, and m its own mix of the catalogue's classes. A ring has the profile

    Σ = N(log r; 0, w²) exp(Σ_j a_j cos jφ + b_j sin jφ) / (2π r² R² C),

where r is the elliptical radius over the ring's, and C normalises its knots. The other kinds have
Sérsic profiles, and differ only in their priors. Lengths are in kpc.

A giant's light hides its faint GCs, so at a distance d from its centre those that are seen are
brighter by `glare` exp(-d / `GLARE_KPC`) N / (N + 300) magnitudes.
"""

from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pcpjax._process.layout import Layout
from pcpjax._process.sersic import log_surface_density, to_round_frame
from pcpjax._sky.deconvolution import MOST_COMPONENTS
from pcpjax._sky.hosts import Host, profile_of

KINDS = HOST, CLUMP, RING, LINE = ("host", "clump", "ring", "line")
GLARE_KPC = 4.0  # about a giant's half-light radius
ORDERS = np.arange(1, 11)  # of a ring's harmonics
# `total`, `radius`, `index`, `core` and `dispersion` are logs. A ring's `core` is w R.
TRAITS = Layout(
    *Host._fields,
    *("velocity", "dispersion", "gc_log_odds", "glare"),
    class_logits=(MOST_COMPONENTS,),
    harmonics=(2, len(ORDERS)),
)
N_TRAITS, N_HOST = TRAITS.start("harmonics") + 2 * len(ORDERS), len(Host._fields)
IS_LOG = np.isin(Host._fields, ("total", "radius", "index", "core"))
ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)


def host_at(values: Any, xp: ModuleType = np) -> Host:
    """Return the host whose traits start these values, which lie along the last axis."""
    columns = zip(xp.unstack(values[..., :N_HOST], axis=-1), IS_LOG, strict=True)
    return Host(*(xp.exp(own) if is_log else own for own, is_log in columns))


def log_profile(values: Any, is_ring: bool, x: Any, y: Any, xp: ModuleType = np) -> Any:
    """Return log Σ at these places."""
    host = host_at(values, xp)
    profile = profile_of(host, xp)
    if not is_ring:
        return log_surface_density(profile, x, y, xp)
    u, v = to_round_frame(profile, x, y, xp)
    log_r = xp.log((u * u + v * v) * profile.axis_ratio / host.radius**2 + 1e-12) / 2
    cosines, sines = TRAITS.unpack(values).harmonics

    def knots(angle: Any) -> Any:
        phases = angle[..., None] * ORDERS
        return xp.sum(cosines * xp.cos(phases) + sines * xp.sin(phases), axis=-1)

    along = knots(xp.arctan2(v, u + 1e-9) + xp.deg2rad(profile.angle))
    area = (2 * np.pi) ** 1.5 * host.core * host.radius * xp.mean(xp.exp(knots(ANGLES)))
    return along - (log_r * host.radius / host.core) ** 2 / 2 - 2 * log_r - xp.log(area)


def class_mix(values: np.ndarray, classes: int) -> np.ndarray:
    """Return (1 - γ) m."""
    held = TRAITS.unpack(values)
    return special.expit(-held.gc_log_odds) * special.softmax(held.class_logits[:classes])


class SetAside(NamedTuple):
    """A clump, a ring or a line as the sampler holds it, in a field's units.

    Attributes:
        values: Its `TRAITS`.
        kpc, share: The length of a kiloparsec, and s.
    """

    kind: str
    values: Any
    kpc: float
    share: float

    def density(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the density of all its sources."""
        values = np.asarray(self.values)
        logs = log_profile(values, self.kind == RING, x / self.kpc, y / self.kpc)
        return host_at(values).total * self.share * np.exp(logs) / self.kpc**2

    def at(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the density of its GCs, as a `Structure` does."""
        return special.expit(TRAITS.unpack(np.asarray(self.values)).gc_log_odds) * self.density(
            x, y
        )

    def contaminants(self, x: np.ndarray, y: np.ndarray, classes: np.ndarray) -> np.ndarray:
        """Return the intensity of its other sources, given `Marks.classes`."""
        return class_mix(np.asarray(self.values), len(classes)) @ classes * self.density(x, y)
