"""What the pixels of a mask, a weight image or an RMS map say about where data are.

NaN, negative weights, and values over 1,000 times the usual one, as in RMS maps, mean no data. The
noise of lossy compression counts as zero.
"""

import re
from collections.abc import Callable

import numpy as np

from pcpjax._errors import InputError

_USUAL_NAMES = (  # best first
    r"WHT|WGT|WEIGHTS?|WEIGHT.?MAP|I(NV)?VAR|EXP|EXPOSURE|EXPTIME|EXPMAP|COV(ERAGE)?|FOOTPRINT",
    r"MASK|MSK|BPM",
    r"CTX|CON",
    r"DQ|FLAGS?",
    r"RMS|ERR|ERROR|VAR|VARIANCE|SIGMA",
)
_HUGE = 1000  # times the usual value
_NO_DATA = (-1, -9, -99, -999, -9999, -32768)
_NO_MASK = (
    "Give a weight image, an RMS map or a mask, or name its extension, as in 'image.fits[WHT]'."
)


def preferred_name(names: list[str]) -> str | None:
    """Choose the extension that tells best where data are.

    Return None if chips have names of their own.
    """
    known = [name for usual in _USUAL_NAMES for name in names if re.fullmatch(usual, name)]
    if re.fullmatch(_USUAL_NAMES[1], names[0]):
        return names[0]
    return known[0] if known else None


def kinds_of_pixels(values: np.ndarray, at_gcs: np.ndarray) -> Callable[[np.ndarray], dict]:
    """Return a test of which pixels are "zero" and which "nonzero".

    Those that lack data are neither.
    """
    if values.dtype.kind != "f":
        below = values[::3] < 0
        flips = np.count_nonzero(below[:, 1:] != below[:, :-1])
        lowest, levels = values.min(), len(np.unique(values[::3][below]))
        if flips > 0.2 * np.count_nonzero(values[::3]) and levels > 4 and lowest > -(2**15):
            raise _science_image(below.mean())  # noise, and no pattern of bits
        if lowest in _NO_DATA and values.all() and not (at_gcs == lowest).any():
            return lambda some: {"nonzero": (some != lowest) & (some != 0), "zero": some == 0}
        return lambda some: {"nonzero": some != 0, "zero": some == 0}
    sample = values.ravel()[:: values.size // 2_000_000 * 2 + 1]
    floor = _noise_on_zeros(sample[np.isfinite(sample)])
    usual = at_gcs[at_gcs > floor] if (at_gcs > floor).any() else sample[sample > floor]
    ceiling = _HUGE * float(np.quantile(usual, 0.5, method="lower")) if usual.size else np.inf
    ceiling = min(ceiling, float(np.finfo(values.dtype).max))
    return lambda some: {
        "nonzero": (some > floor) & (some < ceiling),
        "zero": np.abs(some) <= floor,
    }


def _noise_on_zeros(values: np.ndarray) -> float:
    """Return how far lossy compression has moved zeros.

    Weights stand clear of that; a sky does not.
    """
    negative = values[values < 0]
    if len(np.unique(negative)) < 5:  # a value that stands for no data
        return 0.0
    floor = -2 * float(np.quantile(negative, 0.001))
    noise, near, clear = np.histogram(np.abs(values), [0, floor, 2 * floor, np.inf])[0]
    if near < 0.1 * clear and clear > 0.02 * noise:
        return floor
    if len(negative) < 0.02 * np.count_nonzero(values):  # resampling rings at an edge
        return 0.0
    raise _science_image(len(negative) / len(values))


def _science_image(share: float) -> InputError:
    return InputError(
        f"{share:.0%} of its pixels are negative, as in a science image whose sky was subtracted. "
        + _NO_MASK
    )


def check_is_footprint(observed: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> None:
    """Refuse noise, and a map of the sources themselves. The pixels given hold GCs."""
    from scipy import ndimage

    changes = np.count_nonzero(observed[::3, 1:] != observed[::3, :-1])
    if changes > 1000 and changes > 0.6 * np.count_nonzero(observed[::3]):
        raise InputError(f"its pixels are scattered like noise, and outline no area. {_NO_MASK}")
    if len(rows) >= 10 and observed.mean() < 0.5:
        islands = ndimage.label(observed)[0][rows, columns]
        if len(np.unique(islands[islands > 0])) > max(0.6 * len(rows), 9):
            raise InputError(
                f"most GCs lie on islands of their own, as in a segmentation map. {_NO_MASK}"
            )
