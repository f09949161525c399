"""The diffuse light at one place: the image, its cells, the model, and the residual."""

from collections.abc import Sequence

import numpy as np
from astropy.table import Table
from matplotlib import colormaps
from matplotlib.colors import AsinhNorm
from matplotlib.figure import Figure

from pcpjax._geometry.sky import Sky
from pcpjax._plots.style import BLUE, literal
from pcpjax._result.light import Panels

_GREYS = colormaps["gray_r"].with_extremes(bad="#fdf0e6")
_ROW_HEIGHT, _TOP, _BOTTOM = 2.2, 0.25, 0.45  # in inches


def draw_light(bands: Sequence[Panels], members: Table | None, is_seen: bool) -> Figure:
    """Draw a row for each band. The last three pictures of a row share their scale."""
    height = _ROW_HEIGHT * len(bands) + _TOP + _BOTTOM
    figure = Figure(figsize=(9.6, height))
    margins = {"left": 0.075, "right": 0.995, "bottom": _BOTTOM / height, "top": 1 - _TOP / height}
    axes = figure.subplots(
        len(bands), 4, squeeze=False, gridspec_kw=margins | {"wspace": 0.03, "hspace": 0.03}
    )
    titles = ("Image", "Masked and binned", "Model" if is_seen else "Model: no light", "Residual")
    for row, panels in zip(axes, bands, strict=True):
        image, binned, model = panels.pictures
        image = image - _find_level(image, 0.5)
        # West is to the right, so offsets to the east run backwards.
        sign, reach = (1 if panels.pixel_arcsec else -1), panels.reach
        extent = (-sign * reach, sign * reach, -reach, reach)
        norms = [_stretch(image, image), *[_stretch(binned, binned - model)] * 3]
        pictures = (image, binned, model, binned - model)
        for ax, values, norm, title in zip(row, pictures, norms, titles, strict=True):
            ax.imshow(values, origin="lower", extent=extent, cmap=_GREYS, norm=norm)
            if members:
                x, y = _find_offsets(panels, members)
                size = 7 if len(members) < 40 else 3
                ax.plot(sign * x, y, "o", color=BLUE, ms=size, mew=size / 8, fillstyle="none")
            ax.set(xlim=extent[:2], ylim=extent[2:])
            ax.set_title(title, fontsize=10, pad=4)
            ax.set_xlabel(f"{'x' if panels.pixel_arcsec else 'RA'} offset (arcsec)", fontsize=9)
            ax.tick_params(labelsize=8)
            ax.locator_params(nbins=5)
            ax.label_outer(remove_inner_ticks=True)
        up = f"{'y' if panels.pixel_arcsec else 'Dec'} offset (arcsec)"
        row[0].set_ylabel(f"{literal(panels.band)}\n{up}".strip(), fontsize=9)
    for ax in axes[1:].flat:
        ax.set_title("")
    return figure


def _find_level(values: np.ndarray, share: float) -> float:
    return float(np.nanquantile(values, share)) if np.isfinite(values).any() else 0.0


def _stretch(values: np.ndarray, rest: np.ndarray) -> AsinhNorm:
    """Return a scale that is linear in the noise of `rest`, and logarithmic above it."""
    noise = 1.5 * _find_level(np.abs(rest), 0.5) or 1.0
    return AsinhNorm(3 * noise, vmin=-3 * noise, vmax=max(_find_level(values, 0.998), 10 * noise))


def _find_offsets(panels: Panels, members: Table) -> tuple[np.ndarray, np.ndarray]:
    if not panels.pixel_arcsec:
        return Sky.at(*panels.place).to_flat(members["ra"], members["dec"])
    x, y = (np.array(members[axis]) - at for axis, at in zip("xy", panels.place, strict=True))
    return panels.pixel_arcsec * x, panels.pixel_arcsec * y
