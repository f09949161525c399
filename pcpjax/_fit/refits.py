"""Many short fits of similar catalogues, several at a time under `vmap`."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, TypeVar

import jax

from pcpjax._analysis.peaks import Peak, find_peaks
from pcpjax._analysis.udg_sample import UDGSample
from pcpjax._process.padding import largest
from pcpjax._process.setup import Setup
from pcpjax._result.draws import stored_form
from pcpjax._sampler.chains import Chains, field_of
from pcpjax._sampler.devices import default_lanes, with_this_precision
from pcpjax._sampler.kernel import Block

Reading = TypeVar("Reading")

_CHAINS = 4


class Effort(NamedTuple):
    """Blocks of draws, windows of warm-up, and catalogues under one `vmap` on a CPU."""

    blocks: int = 16
    windows: int = 8
    at_once: int = 4


def refit(
    setups: Sequence[Setup],
    seed: Sequence[int],
    read: Callable[[Setup, Block], Reading],
    effort: Effort = Effort(),  # noqa: B008 - a tuple
) -> Iterator[Reading]:
    """What `read` makes of each catalogue's draws, in order. The run's length is fixed.

    Args:
        setups: With one window and one set of marks and priors. Their sizes are made equal.
    """
    sizes = largest(setup.sizes for setup in setups)
    on_cpu = jax.default_backend() == "cpu"
    size, one_device = effort.at_once if on_cpu else 64, jax.local_device_count() == 1

    def batch(start: int) -> list[Reading]:
        own = list(setups[start : start + size])
        for setup in own:
            setup.sizes = sizes
        chains = Chains(
            own + own[:1] * (size - len(own)),
            "fast",
            _CHAINS,
            [*seed, start],
            1 if one_device else None,
        )
        chains.warm_up(effort.windows)
        drawn = chains.advance(effort.blocks)
        return [read(setup, field_of(drawn, place)) for place, setup in enumerate(own)]

    pool = ThreadPoolExecutor(default_lanes() if one_device else 1)
    try:
        for readings in pool.map(with_this_precision(batch), range(0, len(setups), size)):
            yield from readings
    finally:
        pool.shutdown(cancel_futures=True)


def peaks_of(setup: Setup, block: Block) -> list[Peak]:
    """The peaks among the hosts that were born, and so not the galaxies that never die."""
    sample = UDGSample.of(stored_form(setup, block))
    return [peak for peak in find_peaks(sample, setup) if sample.slot[peak.udgs[0]] >= 0]
