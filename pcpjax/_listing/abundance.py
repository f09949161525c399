"""Learning and restoring an `Abundance`: a population at one distance, or shells over a range."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pcpjax._field.field import Field
from pcpjax._listing import rates, shells
from pcpjax._listing.rates import FIELD_PRIOR, Abundance
from pcpjax._search.run import Scanned


def tally_hosts(field: Field, scanned: Scanned) -> dict[str, Any]:
    """Return all that one tile says of the abundance, as named arrays."""
    return (shells.tally if field.frame.distance_range else rates.tally)(field, scanned)._asdict()


def learn_abundance(field: Field, tallies: Iterable[dict[str, Any]], is_fair: bool) -> Abundance:
    """Return the abundance that the tiles' tallies give, for tiles that are stated as `field` is.

    Args:
        is_fair: Whether the tiles can tell a population. Shells are learned in any case, as no
            prior says at which distances the hosts lie.
    """
    if field.frame.distance_range:
        return shells.ShellRates(*shells.learn_shells(shells.ShellTally(**one) for one in tallies))
    if not is_fair:
        return FIELD_PRIOR
    learned = rates.learn_rates(rates.Tally(**one) for one in tallies)
    return rates.PooledRates(rates.population_draws(learned), learned)


def decode_abundance(stored: list | None) -> Abundance:
    """Return the abundance that a scan was listed under, from its summary's `population_draws`."""
    if stored is None:
        return FIELD_PRIOR
    values = np.array(stored)
    return shells.ShellRates(values) if values.ndim == 1 else rates.PooledRates(values)
