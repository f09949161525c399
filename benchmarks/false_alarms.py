"""How often the false-alarm levels fire on fresh fields without UDGs, like V12-ACS.

The fresh fields go through the ordinary fit, not the short batched one that made the levels.
"""

import numpy as np

import pcpjax as pcp
from benchmarks import common
from pcpjax._field.field import replace
from pcpjax._fit.context import silent
from pcpjax._followup.calibration import false_alarms, null_strengths
from pcpjax._process.simulate import draw_catalog


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--nulls", type=int, default=400, help="fields that set the levels")
    parser.add_argument("--fresh", type=int, default=200, help="fields that test them")
    arguments = parser.parse_args()
    fitted = pcp.fit(arguments.piper / "v12acs.toml")._fitted
    nulls, rng, strongest = (
        null_strengths(fitted, arguments.nulls, 0, silent),
        np.random.default_rng(1),
        [],
    )
    for seed, draw in enumerate(fitted.spread_draws(arguments.fresh)):
        x, y, *_ = draw_catalog(rng, fitted.setup, draw._replace(active=draw.active & False))
        field = replace(fitted.field, x=x, y=y, rows=np.arange(len(x)), columns={})
        found = pcp.fit(field, ess=400, seed=seed, progress=False).candidates["probability"]
        strongest.append(max(found, default=0.0))
    chances = false_alarms(nulls, np.array(strongest))[0]
    rows = [["Level", "Probability that reaches it", "Fresh fields that fire", "Standard error"]]
    for level in (0.01, 0.05, 0.1, 0.25):
        error = np.sqrt(level * (1 - level) * (1 / arguments.nulls + 1 / arguments.fresh))
        rows.append(
            [
                f"{level:.0%}",
                f"{np.quantile(nulls, 1 - level):.2f}",
                f"{np.mean(chances <= level):.1%}",
                f"{error:.1%}",
            ]
        )
    common.print_table(rows)


if __name__ == "__main__":
    main()
