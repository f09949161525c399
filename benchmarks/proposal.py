"""Whether the targets' FDR, and the upper limits of `measure`, hold on mocks."""

import tempfile

import numpy as np
from scipy import special
from scipy.spatial import KDTree

import pcpjax as pcp
from benchmarks import common
from benchmarks.mock_sky import empty, main, with_hosts
from benchmarks.real_sky import SHORT
from benchmarks.sky import independent_mock
from pcpjax._field.field import replace
from pcpjax._fit.flags import match_known
from pcpjax._result.targets import accumulate_fdr, list_targets

_TOTALS, _TABLES, _LEVELS = (1, 3, 5, 10), 50, (0.1, 0.2, 0.3)
_KNOWN_SHARES = {
    "None": lambda total: 0.0,
    "Half": lambda total: 0.5,
    "Four fifths": lambda total: 0.8,
    "The richer": lambda total: special.expit(2 * np.log(total / 15)),
}


def targets(rng, size):
    """Scan one mock, and match its list with many tables of known galaxies, which no fit sees."""
    recipe = independent_mock.Recipe(side=400.0 * np.sqrt(size))
    columns, hosts = independent_mock.draw_catalog(rng, recipe)
    field = pcp.Field(**columns, **independent_mock.field_arguments(recipe))
    listed, places = pcp.scan(field, workers=1).candidates, np.c_[hosts["x"], hosts["y"]]
    gaps = KDTree(places).query(np.c_[listed["x"], listed["y"]])[0]
    listed["is_false"] = gaps > listed["disc_radius"]
    rows = [["Known hosts", *(f"Stated {level}" for level in _LEVELS)]]
    for label, share in _KNOWN_SHARES.items():
        found = []
        for _ in range(_TABLES):
            known = places[rng.random(len(places)) < share(hosts["total"])]
            match_known(replace(field, known=[pcp.KnownUDG(x=x, y=y) for x, y in known]), listed)
            own = list_targets(listed)
            rates = (own["fdr"], accumulate_fdr(own["probability"]))
            taken = np.array([[rate <= level for rate in rates] for level in _LEVELS])
            found.append([taken @ (1 * own["is_false"].value), taken.sum(axis=-1)])
        false, total = np.mean(found, axis=0)
        cells = zip(false / total, total, strict=True)
        rows.append([label, *(f"{f[0]:.2f} of {n[0]:.0f} ({f[1]:.2f})" for f, n in cells)])
    print(f"{len(places)} hosts. In brackets, with the plain probabilities.")
    common.print_table(rows)


def limits(rng, size):
    """Measure fields of sixteen planted galaxies each."""
    places = 7 + 14.0 * np.indices((4, 4)).reshape(2, -1).T
    fields, truth = [], []
    for number in range(size):
        totals = rng.permutation(np.repeat(_TOTALS, 4))
        light = rng.lognormal(np.log(1.5), 0.3, len(totals))
        radii = light * rng.lognormal(0.1, 0.4, len(totals))
        known = [
            pcp.KnownUDG(x=x, y=y, name=f"{number} {k}", light_radius=light[k])
            for k, (x, y) in enumerate(places)
        ]
        made = with_hosts(rng, empty(56), places, totals, radii)
        fields.append(replace(made, known=tuple(known), name=str(number)))
        truth += list(totals)
    with tempfile.TemporaryDirectory() as folder:
        table = pcp.measure(fields, folder, report=False, workers=1, **SHORT).galaxies
    rows = [["Total", "Galaxies", "Under their limit", "Median limit"]]
    for total in _TOTALS:
        own = table["total_count_limit"][np.equal(truth, total)]
        rows.append([total, len(own), np.sum(own >= total), f"{np.median(own):.1f}"])
    common.print_table(rows)


if __name__ == "__main__":
    main({part.__name__: part for part in (targets, limits)}, __doc__, 8)
