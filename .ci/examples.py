"""Run the examples of the README and the manual, each page in an empty folder.

`sh` and `python` blocks run in order, the Python ones in one process. A `toml` block that starts
with a file's name as a comment is saved under that name. Other blocks are only shown.
"""

import os
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def run_page(page: Path) -> None:
    names: dict = {}
    for kind, code in re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.M | re.S):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        elif kind == "sh":
            subprocess.run(["bash", "-euo", "pipefail", "-c", code], check=True)
        elif kind == "toml" and (name := re.match(r"# (\S+\.toml)\n", code)):
            Path(name[1]).write_text(code)


def failure_of(page: Path) -> str:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, os.path.realpath(__file__), page]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        return f"{done.stdout}{done.stderr}An example in {page.name} failed.\n"
    print(f"{page.name}: its examples ran", flush=True)
    return ""


if len(sys.argv) > 1:
    run_page(Path(sys.argv[1]))
else:
    pages = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    with ThreadPoolExecutor(2) as pool:  # compiling, which is most of the time, takes one core
        sys.exit("".join(pool.map(failure_of, pages)) or None)
