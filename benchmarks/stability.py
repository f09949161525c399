"""How far the list moves when the same sky is shuffled, turned, or put at another distance.

python -m benchmarks.stability FIELD_FILE ...
"""

import argparse
import logging
from pathlib import Path

import numpy as np
import shapely
from astropy.table import Table

import pcpjax as pcp
from benchmarks import common
from pcpjax._field.field import only_rows, replace
from pcpjax._geometry.window import Window

_TURN, _NEARER = np.deg2rad(37.0), 70 / 75


def turn_field(field: pcp.Field) -> pcp.Field:
    """Return the field turned about its origin."""
    turned = (field.x + 1j * field.y) * np.exp(1j * _TURN)
    shape = shapely.affinity.rotate(field.window.shape, _TURN, (0, 0), use_radians=True)
    return replace(field, x=turned.real, y=turned.imag, window=Window(shape))


def list_candidates(field: pcp.Field, turn: float = 0.0) -> Table:
    """Return its candidates, with their places turned back as complex numbers."""
    found = pcp.scan(field, progress=False).candidates
    found["place"] = (found["x"] + 1j * found["y"]) * np.exp(-1j * turn)
    return found


def compare_lists(first: Table, second: Table) -> np.ndarray:
    """Return how far each probability above 0.1 moves. A candidate that is gone has 0."""
    changes = [0.0]
    for own, other in ((first, second), (second, first)):
        for row in own[own["probability"] > 0.1]:
            reach = max(
                2 * row["disc_radius"], (row["kind"] == "bright") * row["half_number_radius"]
            )
            near = other[(np.abs(other["place"] - row["place"]) < reach)]
            near = np.r_[0.0, near["probability"][near["kind"] == row["kind"]]]
            changes.append(np.abs(near - row["probability"]).min())
    return np.array(changes)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    logging.getLogger("pcpjax").setLevel(logging.ERROR)
    rows = [["Field", "Shuffled", "Turned by 37°", "7% nearer"]]
    for file in parser.parse_args().files:
        field = pcp.load_field(file)
        nearer = pcp.load_field(file, distance=f"{_NEARER * field.frame.distance_kpc} kpc")
        shuffled = only_rows(field, np.random.default_rng(0).permutation(len(field)))
        first, *others = map(list_candidates, (field, shuffled, nearer))
        others.insert(1, list_candidates(turn_field(field), _TURN))
        rows.append([field.name, *(f"{compare_lists(first, one).max():.3f}" for one in others)])
    common.print_table(rows)


if __name__ == "__main__":
    main()
