"""Sphinx's settings. Build the site with: sphinx-build -W docs out/site"""

from pathlib import Path

import typer

import pcpjax
from pcpjax._cli import app

project, author, release = "pcpjax", "The pcpjax developers", pcpjax.__version__
copyright = author
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"pcpjax {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]

myst_enable_extensions = ["deflist", "dollarmath", "html_image"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # .ci/notebooks.py runs them
smartquotes = False  # or a flag's two hyphens would become a dash
default_role = "literal"
autodoc_member_order, autodoc_typehints = "bysource", "none"
autodoc_inherit_docstrings = False
# As plain lists, which keep several names on one line together.
napoleon_use_param = napoleon_use_keyword = False
napoleon_custom_sections = [("Attributes", "params_style")]


def describe_command(name: str, command) -> str:
    context = command.context_class(command, info_name=f"pcpjax {name}")
    usage = " ".join(command.collect_usage_pieces(context))
    lines = [f"## {name}", f"```text\npcpjax {name} {usage}\n```", command.help]
    for parameter in command.params:
        if record := parameter.get_help_record(context):
            lines.append(f"`{record[0]}`\n: {record[1]}")
    return "\n\n".join(lines)


def add_commands(_, page: str, source: list[str]) -> None:
    if page == "commands":
        commands = typer.main.get_command(app).commands
        source[0] += "".join(f"\n\n{describe_command(*pair)}" for pair in commands.items())


def copy_notebooks(site) -> None:
    """Sphinx reads only its own folder, and the notebooks lie beside it."""
    (folder := Path(site.srcdir) / "notebooks").mkdir(exist_ok=True)
    for path in (folder.parents[1] / "notebooks").glob("*.ipynb"):
        (folder / path.name).write_bytes(path.read_bytes().replace(b"](../docs/", b"](../"))


def link_notebooks(_, page: str, source: list[str]) -> None:
    source[0] = source[0].replace("](../notebooks/", "](notebooks/")


def skip_tuple_field(site, kind, name, member, *_) -> bool | None:
    return (member.__doc__ or "").startswith("Alias for field") or None


def setup(site) -> None:
    site.connect("autodoc-skip-member", skip_tuple_field)
    site.connect("builder-inited", copy_notebooks)
    site.connect("source-read", add_commands)
    site.connect("source-read", link_notebooks)
