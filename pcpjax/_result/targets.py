"""The targets of a scan: its faint candidates that are no known galaxy."""

import numpy as np
from astropy.table import Column, Table

CHARTS = "charts"
_SHARES = (np.arange(200) + 0.5) / 200  # of the faint hosts, that the known galaxies may include
_ROWS_AT_ONCE = 10_000


def is_target(candidates: Table) -> np.ndarray:
    """Say which rows are neither bright nor known. A list may lack either column."""
    kind, known = (
        np.asarray(candidates.columns.get(name, [""] * len(candidates)), str)
        for name in ("kind", "known_as")
    )
    return (kind != "bright") & (known == "")


def list_targets(candidates: Table) -> Table:
    """Return the targets in the list's order, with `target_probability` and their own `fdr`."""
    chosen = is_target(candidates)
    targets = candidates[chosen]
    n_known = int(np.sum((candidates["kind"] == "faint") & ~chosen))
    chances = condition_on_unknown(targets["probability"].value, n_known)
    meaning = "The probability, given that it is none of the known galaxies"
    place = targets.colnames.index("fdr")
    targets.add_column(Column(chances, "target_probability", description=meaning), place)
    targets["fdr"][:] = accumulate_fdr(chances)
    targets["fdr"].description = "Expected share of false ones among the targets down to here"
    targets["id"].description = "Its id among the candidates"
    targets.remove_columns(["kind", "known_as"])
    return targets


def name_chart(number: int) -> str:
    """Return the name of a candidate's chart in a scan's folder, without its suffix."""
    return f"{CHARTS}/{int(number)}"


def accumulate_fdr(probability: np.ndarray) -> np.ndarray:
    """Return the mean of 1 - p down to each row."""
    return np.cumsum(1 - probability) / np.arange(1, len(probability) + 1)


def condition_on_unknown(probability: np.ndarray, n_known: int) -> np.ndarray:
    """Return each target's chance of being real, given that no known galaxy lies there.

    If a share k of the real hosts is known, that chance is p (1 - k) / (1 - p k): the known
    galaxies take real candidates from the list, and leave all the false. It is averaged over the
    posterior of k, which under a flat prior is proportional to k^n_known Π (1 - p k). If no faint
    candidate is known, k is taken to be 0.
    """
    if not n_known:
        return probability.copy()
    blocks = np.array_split(probability[:, None], len(probability) // _ROWS_AT_ONCE + 1)
    log_weights = n_known * np.log(_SHARES) + sum(np.log1p(-p * _SHARES).sum(0) for p in blocks)
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    return np.concatenate([(p * (1 - _SHARES) / (1 - p * _SHARES)) @ weights for p in blocks]).clip(
        0, 1
    )
