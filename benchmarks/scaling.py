"""How the cost of an update and the memory grow with the points, and what the padding costs."""

import resource
import time

import numpy as np
from loky import ProcessPoolExecutor

import pcpjax as pcp
from benchmarks import common
from pcpjax._field.field import replace
from pcpjax._field.window import uniform_points
from pcpjax._model.padding import Sizes
from pcpjax._model.setup import Setup
from pcpjax._sampler.chains import Chains
from pcpjax._sampler.devices import default_chains


def measure(path, times, sizes):
    """Microseconds for an update with all chains at work, and this process's peak in GB."""
    field = pcp.load_field(path)
    more = uniform_points(np.random.default_rng(0), field.window.shape, (times - 1) * len(field))
    x, y = np.vstack([np.column_stack([field.x, field.y]), more]).T
    priors = field.priors | {"background_count": field.priors["background_count"] + len(more)}
    setup = Setup(replace(field, x=x, y=y, columns={}, priors=priors))
    setup.sizes = setup.sizes._replace(**sizes)
    chains = Chains([setup], "fast", default_chains(), 0)
    chains.sweeps_per_draw = 1
    chains.warm_up(4)
    costs = []
    for _ in range(7):
        started = time.perf_counter()
        updates = chains.advance(max(32 // times, 1)).info.proposed.sum()
        costs.append((time.perf_counter() - started) / updates)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return len(x), setup.sizes, 1e6 * np.median(costs), peak / 1e6


def main() -> None:
    path = common.parser(__doc__).parse_args().piper / "v11acs.toml"
    common.print_machine()
    rows = [["Case", "GCs", "Padded to", "Slots", "µs an update", "Peak GB"]]
    for label, times, sizes in [
        ("V11-ACS", 1, {}),
        ("10 times the GCs", 10, {}),
        ("100 times the GCs", 100, {}),
        ("No padding of points", 1, {"points": len(pcp.load_field(path))}),
        ("The next size of points", 1, {"points": Sizes(points=289).padded().points}),
        ("Fewer slots", 1, {"capacity": 16}),
        ("Twice the slots", 1, {"capacity": 48}),
    ]:
        with ProcessPoolExecutor(1) as fresh:
            count, padded, cost, peak = fresh.submit(measure, path, times, sizes).result()
        rows.append([label, count, padded.points, padded.capacity, f"{cost:.2f}", f"{peak:.2f}"])
    common.print_table(rows)


if __name__ == "__main__":
    main()
