"""Run the notebooks, or those named, each in an empty folder. With --keep, store their outputs."""

import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
from nbclient import NotebookClient

KEEP = "--keep" in sys.argv


def run(path: Path) -> None:
    if "PCPJAX_PIPER" in path.read_text() and "PCPJAX_PIPER" not in os.environ:
        print(f"{path.name}: skipped, as PCPJAX_PIPER names no folder of catalogues")
        return
    notebook, started = nbformat.read(path, 4), time.perf_counter()
    for cell in () if KEEP else notebook.cells:  # fewer draws and simulations run the same code
        cell.source = cell.source.replace("chains=4, ess=400", "chains=4, ess=20, max_draws=1024")
        cell.source = re.sub(r"null_fields=\d+", "null_fields=19", cell.source)
        cell.source = re.sub(r"injections=[1-9]\d*", "injections=1", cell.source)
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    print(f"{path.name}: ran in {time.perf_counter() - started:.0f} s", flush=True)
    if KEEP:
        nbformat.write(notebook, path)


os.environ.pop("MPLBACKEND", None)
named = [Path(word) for word in sys.argv[1:] if word != "--keep"]
every = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
with ThreadPoolExecutor(2) as pool:
    list(pool.map(run, named or every))
