"""The lessons' pages: each notebook as the browser tests ran it, with pictures for its widgets."""

import os
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote, urlsplit

import nbformat
from nbformat import NotebookNode
from nbformat.v4 import new_markdown_cell

from tests.notebooks import FOLDER, NAMES, RUNS

_WIDGET = "application/vnd.jupyter.widget-view+json"
_BOKEH_LIBRARY = "application/vnd.bokehjs_load.v0+json"  # the site serves one copy for all pages
_BOKEH_MARK = "application/vnd.bokehjs_exec.v0+json"  # for JupyterLab only, beside each script


def run_outdated() -> None:
    """Run in Chromium each lesson that has not run since it, or the package, was changed."""
    root = FOLDER.parent
    package = max(path.stat().st_mtime for path in root.glob("kit/**/*.py"))

    def is_outdated(name: str) -> bool:
        run, changed = RUNS / name / "executed.ipynb", (FOLDER / f"{name}.ipynb").stat().st_mtime
        return not run.exists() or run.stat().st_mtime < max(package, changed)

    if outdated := list(filter(is_outdated, NAMES)):
        tests = ["-m", "pytest", "tests/browser/test_course.py", "-k", " or ".join(outdated)]
        no_skipping = os.environ | {"CI": "true"}
        subprocess.run([sys.executable, *tests], cwd=root, env=no_skipping, check=True)


def write_pages(folder: Path) -> None:
    repository = os.environ.get("KIT_REPOSITORY") or os.environ.get("READTHEDOCS_GIT_CLONE_URL")
    for name in NAMES:
        shutil.copytree(RUNS / name, folder / name, ignore=shutil.ignore_patterns("*.ipynb"))
        executed = nbformat.read(RUNS / name / "executed.ipynb", as_version=4)
        pictured = {picture.stem for picture in (folder / name).iterdir()}
        nbformat.write(page(executed, name, pictured, repository), folder / f"{name}.ipynb")


def page(
    executed: NotebookNode, name: str, pictured: set[str], repository: str | None
) -> NotebookNode:
    """The lesson without its live widgets. A picture follows each cell named in `pictured`."""
    opening, *others = executed.cells
    button = launch_button(name, repository)
    cells = [opening, new_markdown_cell(button)]
    for cell in others:
        cells.append(cell)
        if cell.cell_type == "code":
            cell.outputs = [
                output
                for output in cell.outputs
                if not {_WIDGET, _BOKEH_LIBRARY} & set(output.get("data", ()))
            ]
            for output in cell.outputs:
                output.get("data", {}).pop(_BOKEH_MARK, None)
        if cell.id in pictured:
            picture = f"![The widget, as it opens]({name}/{cell.id}.png){{.widget-picture}}"
            caption = f"*This is a picture. To move its controls:* {button}"
            cells.append(new_markdown_cell(f"{picture}\n\n{caption}"))
    executed.cells = cells
    executed.metadata.pop("widgets", None)
    return executed


def launch_button(name: str, repository: str | None) -> str:
    """A link to the lesson on Binder or, without a public repository, to the way to install it."""
    if not repository:
        return "[Install and run this lesson](../index.md#install){.launch}"
    address = urlsplit(repository)
    # A clone address may hold a password, which must not reach a page.
    public = address._replace(netloc=address.netloc.rpartition("@")[2]).geturl()
    binder = f"https://mybinder.org/v2/git/{quote(public, safe='')}/HEAD"
    return f"[Launch this lesson]({binder}?urlpath=lab/tree/notebooks/{name}.ipynb){{.launch}}"
