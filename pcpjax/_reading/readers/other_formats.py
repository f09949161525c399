"""The formats that are not read, by how their files start."""

import re

from pcpjax._errors import InputError

_SIGNS = {
    "an old .xls workbook": rb"\xd0\xcf\x11\xe0",
    "an HDF5 file": rb"\x89HDF",
    "an ASDF file": rb"#ASDF ",
    "a NumPy array": rb"\x93NUMPY",
    "a Feather or Arrow file": rb"ARROW1|FEA1",
    "a Python pickle": rb"\x80[\x02-\x05]",
    "an SQLite database": rb"SQLite format",
    "a PDF": rb"%PDF",
    "packed with xz or zstd": rb"\xfd7zXZ|\x28\xb5\x2f\xfd",
    "a tar archive": rb"(?s).{257}ustar",
    "a mangle mask": rb"\s*\d+ polygons\s|\s*polygon +\d+ +\( *\d+ caps|(?s:SIMPLE  =.*'XCAPS)",
    "a CASA region file": rb"#CRTF",
}


def refuse_other_formats(start: bytes, mend: str) -> None:
    """Raise an error that names the format, if a file that starts so is in one of them."""
    for name, sign in _SIGNS.items():
        if re.match(sign, start[:60_000]):
            raise InputError(f"this is {name}, which is not read. {mend}")
