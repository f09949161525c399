"""Reading the columns of a CSV catalogue."""

import csv
from pathlib import Path

import numpy as np

from pcpjax._errors import InputError, suggestion


def read_columns(path: Path, names: list[str]) -> dict[str, np.ndarray]:
    """The named columns as floats, with NaN for blanks."""
    try:
        with path.open(newline="", encoding="utf-8-sig") as stream:
            reader = csv.reader(stream)
            lines = [(reader.line_num, cells) for cells in reader if any(cells)]
    except (OSError, UnicodeError, csv.Error) as error:
        raise InputError(f"{path}: cannot be read as CSV: {error}.") from None
    if not lines:
        raise InputError(f"{path}: the file is empty. It needs a row of column names.")
    header = [cell.strip() for cell in lines[0][1]]
    for name in names:
        if name not in header:
            raise InputError(f"{path}: there is no column '{name}'. {suggestion(name, header)}")
        if header.count(name) > 1:
            raise InputError(f"{path}: two columns are called '{name}'. Rename one.")
    columns = {name: np.empty(len(lines) - 1) for name in names}
    for row, (line, cells) in enumerate(lines[1:]):
        if len(cells) != len(header):
            raise InputError(f"{path}, line {line}: {len(cells)} values for {len(header)} columns.")
        for name, column in columns.items():
            cell = cells[header.index(name)].strip()
            try:
                column[row] = float(cell or "nan")
            except ValueError:
                raise InputError(
                    f"{path}, line {line}: '{cell}' in column '{name}' is not a number."
                ) from None
    return columns
