"""How a field's columns name each band's flux and each feature."""

from collections.abc import Iterable

FLUX, FEATURE = "flux:", "feature:"  # then the band, or the feature's own name
NANOJANSKY = 31.4  # the AB magnitude of a unit of flux


def names_after(prefix: str, columns: Iterable[str]) -> list[str]:
    """Return the bands, or the features, that these columns hold."""
    return [name.removeprefix(prefix) for name in columns if name.startswith(prefix)]


def error_of(key: str) -> str:
    """Return an error's key: `flux_error:g` for `flux:g`, and `color_error` for `color`."""
    kind, colon, name = key.partition(":")
    return f"{kind}_error{colon}{name}"
