"""From images to the posterior of the light at each place: mask, bin, fit, and mask again."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special
from threadpoolctl import ThreadpoolController

from pcpjax._light import templates
from pcpjax._light.cells import REACH, Cells, average_in_cells, bin_stamp, label_points
from pcpjax._light.colors import color_prior, expected_offset
from pcpjax._light.evidence import Fit, Posterior, improve_fit, start_fit, weigh_templates
from pcpjax._light.masking import Mask, mask_sources
from pcpjax._light.places import Place
from pcpjax._light.templates import Galaxy, Prior, evaluate_profile, predict_cells, to_galaxy
from pcpjax._reading.image_set import ImageSet
from pcpjax._reading.stamps import REFERENCE_BRIGHTNESS, Stamp, StampReader
from pcpjax._sampler.devices import compiler_options

SEEN = 20.0  # the Bayes factor that is strong evidence, on the scale of Kass and Raftery (1995)
_ROUNDS = 3
_BLOCKS_IN_A_RADIUS, _LEAST_PIXELS_IN_A_RADIUS = 26, 8
_RESIZE = (
    1.8  # a galaxy whose radius is off by this factor is measured again, in cells that suit it
)
_COMPACT = 1 / 3  # of the expected radius. So small a galaxy is far likelier to lie behind
_LEAST_COVER = 0.25  # of the disc within one radius, for a band to count


class Scene(NamedTuple):
    """The stamps of one place, by band.

    Attributes:
        radius: The arcseconds in the cells' unit of length.
        has_interloper: A compact galaxy lies there, and must stay masked.
    """

    place: Place
    radius: float
    stamps: dict[str, Stamp]
    has_interloper: bool = False


class Light(NamedTuple):
    """All that was found at one place. The masks and the cells are by band."""

    scene: Scene
    prior: Prior
    masks: list[Mask]
    cells: Cells
    fit: Fit
    posterior: Posterior

    @property
    def log_bayes_factor(self) -> float:
        logs = self.posterior.log_weights.astype(float)
        return float(special.logsumexp(logs) + self.posterior.log_scale)

    @property
    def is_hidden(self) -> bool:
        """Return whether the masks leave too little of the place in every band."""
        stamps, radius = self.scene.stamps.values(), self.scene.radius
        return all(
            mask.kept[np.hypot(*stamp.offsets) < radius].mean() < _LEAST_COVER
            for mask, stamp in zip(self.masks, stamps, strict=True)
        )

    @property
    def is_compact(self) -> bool:
        """Return whether the light that is seen is too small for the place's own galaxy."""
        radius = self.galaxy.radius * self.scene.radius
        return self.is_seen and bool(radius < _COMPACT * self.scene.place.radius)

    @property
    def is_seen(self) -> bool:
        return not self.is_hidden and self.log_bayes_factor > np.log(SEEN)

    @property
    def galaxy(self) -> Galaxy:
        return to_galaxy(self.fit.latents, self.prior, np)


def fit_places(places: Sequence[Place], images: ImageSet) -> Iterator[Light | None]:
    """Yield the light at each place in turn, or None where no image has data."""
    size = _choose_batch_size()

    @cache
    def open_bands(on_sky: bool) -> dict[str, StampReader]:
        return {band: StampReader(tiles, on_sky) for band, tiles in images.bands.items()}

    def cut(place: Place, radius: float) -> Scene:
        on_sky = place.sky is not None and images.has_wcs
        return _cut_scene(place, radius, open_bands(on_sky), on_sky)

    def mask_interloper(light: Light) -> Scene | None:
        return light.scene._replace(has_interloper=True) if light.is_compact else None

    def resize(light: Light) -> Scene | None:
        scene, ratio = light.scene, float(light.galaxy.radius)
        if not light.is_seen or 1 / _RESIZE < ratio < _RESIZE:
            return None
        resized = cut(scene.place, ratio * scene.radius)
        return scene._replace(radius=resized.radius, stamps=resized.stamps)

    for start in range(0, len(places), size):
        found = fit_scenes([cut(place, place.radius) for place in places[start : start + size]])
        for revise in (mask_interloper, resize):
            found = _refit(found, revise)
        yield from found


def _refit(
    found: list[Light | None], revise: Callable[[Light], Scene | None]
) -> list[Light | None]:
    """Fit again the scenes that are revised. A new fit that leaves nothing to see is dropped."""
    scenes = {k: scene for k, light in enumerate(found) if light and (scene := revise(light))}
    again = zip(scenes, fit_scenes(list(scenes.values())), strict=True)
    better = {k: light for k, light in again if light and not light.is_hidden}
    return [better.get(k, light) for k, light in enumerate(found)]


def fit_scenes(scenes: Sequence[Scene]) -> list[Light | None]:
    """Fit a batch of scenes. Those with as many bands share one compiled program."""
    found: list[Light | None] = [None] * len(scenes)

    def count_bands(number: int) -> int:
        return len(scenes[number].stamps)

    for count, group in groupby(sorted(range(len(scenes)), key=count_bands), count_bands):
        numbers = list(group)
        with _find_thread_pools().limit(limits=1):  # on matrices so small, threads only wait
            lights = _fit_alike([scenes[number] for number in numbers]) if count else []
        for number, light in zip(numbers, lights, strict=False):
            is_sound = light.cells.used.any() and np.isfinite(light.log_bayes_factor)
            found[number] = light if is_sound else None
    return found


def render_galaxy(galaxy: Galaxy, stamp: Stamp, radius: float) -> np.ndarray:
    """Return a galaxy of unit brightness on a stamp's pixels, convolved with its PSF."""
    single = Galaxy(*(np.asarray(part, np.float32) for part in galaxy))
    x, y = stamp.offsets / np.float32(radius)
    image = evaluate_profile(single, x, y, 0.3 * stamp.pixel_arcsec / radius, np)
    if stamp.psf is None:
        return image
    from scipy.signal import fftconvolve  # late, as every command would wait for it

    return fftconvolve(image, stamp.psf.astype(np.float32), mode="same")


@cache
def _find_thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _choose_batch_size() -> int:
    """Return how many scenes to fit at once.

    A CPU gains nothing from a batch, in which all wait for the slowest fit.
    """
    return 1 if jax.default_backend() == "cpu" else 16


def _cut_scene(place: Place, radius: float, bands: dict[str, StampReader], on_sky: bool) -> Scene:
    pixels = [reader.coarsest_pixel for reader in bands.values()]
    radius = max(radius, _LEAST_PIXELS_IN_A_RADIUS * min(pixels, default=0))
    position, stamps = place.sky if on_sky else place.pixel, {}
    for band, reader in bands.items() if position else ():
        assert position is not None
        stamp = reader.cut(position, REACH * radius, radius / _BLOCKS_IN_A_RADIUS)
        if stamp and measure_cover(stamp, radius) > _LEAST_COVER:
            stamps[band] = stamp
    return Scene(place if on_sky else place._replace(sky=None), radius, stamps)


def measure_cover(stamp: Stamp, reach: float) -> float:
    """Return the share of the disc within `reach` arcsec that has data. A constant is no data."""
    values = stamp.values[np.sum(stamp.offsets**2, axis=0) < max(reach, stamp.pixel_arcsec) ** 2]
    usable = np.isfinite(values)
    return float(usable.mean()) if usable.any() and np.ptp(values[usable]) > 0 else 0.0


def _make_prior(scene: Scene) -> Prior:
    place, names = scene.place, list(scene.stamps)
    offsets = np.array([expected_offset(band, place.redshift) for band in names])
    return Prior(
        np.zeros(2),
        place.centre_sd / scene.radius,
        place.radius / scene.radius,
        10 ** (0.4 * (REFERENCE_BRIGHTNESS - templates.BRIGHTNESS - offsets)),
        color_prior(names),
    )


def _fit_alike(scenes: Sequence[Scene]) -> list[Light]:
    priors = [_make_prior(scene) for scene in scenes]
    fits = [start_fit(len(scene.stamps)) for scene in scenes]
    labels = [[label_points(s.offsets / one.radius) for s in one.stamps.values()] for one in scenes]
    for _ in range(_ROUNDS):
        masks, cells = zip(*map(_mask_and_bin, scenes, labels, priors, fits), strict=True)
        fits = _run(improve_fit, cells, priors, [Fit(*fit[:3]) for fit in fits])
    posteriors = _run(weigh_templates, cells, priors, fits)
    return list(map(Light, scenes, priors, masks, cells, fits, posteriors))


def _mask_and_bin(
    scene: Scene, labels: list[np.ndarray], prior: Prior, fit: Fit
) -> tuple[list[Mask], Cells]:
    """Mask with the last fit taken out, lest the galaxy's own light be masked.

    The cells' nodes only approximate the pixels and the PSF. What they miss of the last fit is
    taken from the data, so that the model is exact where the fit settles.
    """
    galaxy = to_galaxy(fit.latents, prior, np)
    masks, binned, exact = [], [], []
    for stamp, label, level in zip(scene.stamps.values(), labels, galaxy.brightness, strict=True):
        image = np.zeros_like(stamp.values)
        if fit.share:
            image = np.float32(level) * render_galaxy(galaxy, stamp, scene.radius)
        if scene.has_interloper:
            mask = mask_sources(stamp, np.zeros_like(image), scene.radius, centre_sd=0.0)
        else:
            mask = mask_sources(stamp, image, scene.radius, scene.place.centre_sd)
        masks.append(mask)
        binned.append(bin_stamp(stamp, mask, label, scene.radius))
        exact.append(average_in_cells(label[mask.kept], image[mask.kept]))
    cells = _stack(binned)
    missed = exact / cells.unit[:, None] - fit.share * predict_cells(fit.latents, prior, cells, np)
    return masks, cells._replace(values=cells.values - cells.used * missed)


def _stack(trees: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@cache
def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(jax.vmap(function), compiler_options=compiler_options())


def _run(function: Callable[..., Any], *arguments: Sequence[Any]) -> list[Any]:
    """Apply a function to each scene's arguments, in one batch of a fixed size."""
    count = len(arguments[0])
    padding = max(_choose_batch_size() - count, 0)
    stacked = [_stack([*each, *[each[0]] * padding]) for each in arguments]
    with jax.default_matmul_precision("highest"):
        results = jax.device_get(_compile(function)(*stacked))
    return [jax.tree.map(lambda leaf, k=k: leaf[k], results) for k in range(count)]
