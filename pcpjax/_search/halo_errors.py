"""How well the rich hosts' fits fix their density at a place."""

import numpy as np
from scipy import sparse

from pcpjax._odds.region import Region
from pcpjax._rich.cluster import Cluster
from pcpjax._sky.rich_cluster import RING, host_at, log_profile

_FEWEST_SEEN, _STEP = 40, 0.01  # a poorer host has no halo to hide a dwarf on; the step is in sds


def halo_errors(region: Region, hosts: list[Cluster]) -> sparse.csr_array:
    """Return the change in intensity from one sd of each error of a fit, as (source, error).

    The errors are independent.
    """
    # In CSR, each block would hold a pointer for every source.
    blocks = [sparse.coo_array((len(region), 0))]
    for host in (one for one in hosts if one.seen > _FEWEST_SEEN):
        variances, axes = np.linalg.eigh(host.conditional)
        steps = _STEP * (axes * np.sqrt(variances.clip(0))).T[variances > 1e-12]
        first, *nudged = (
            _log_density(host, step, region.points[host.rows]) for step in (0 * steps[0], *steps)
        )
        changes = sparse.coo_array(host.intensity * (np.array(nudged) - first) / _STEP)
        places = host.rows[changes.col], changes.row
        blocks.append(sparse.coo_array((changes.data, places), (len(region), len(steps))))
    return sparse.csr_array(sparse.hstack(blocks, format="coo"))


def _log_density(cluster: Cluster, step: np.ndarray, points: np.ndarray) -> np.ndarray:
    values = cluster.values + step
    return np.log(host_at(values).total) + log_profile(values, cluster.kind == RING, *points.T)
