"""Running a notebook offline, with other settings or with its exercises' answers."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

_OFFLINE = """
def _refuse_network(event, arguments):
    if event == "socket.getaddrinfo" and arguments[0] not in ("127.0.0.1", "localhost", None):
        raise OSError(f"The notebook tried to reach {arguments[0]}")
__import__("sys").addaudithook(_refuse_network)
"""


def load(name, **settings):
    """The notebook, with `settings` assigned at the end of its settings cell."""
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    [cell] = [cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", [])]
    for key, value in settings.items():
        assert re.search(rf"^{key} = ", cell.source, re.MULTILINE), f"{name} has no setting {key}"
        cell.source += f"\n{key} = {value!r}"
    return notebook


def answers(notebook):
    """The code of each folded answer."""
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    folded = re.findall(r"<details>(.*?)</details>", prose, re.DOTALL)
    return ["\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)) for text in folded]


def offline(notebook, then=()):
    """The notebook with the network refused, followed by the cells of code in `then`."""
    notebook.cells = [new_code_cell(_OFFLINE), *notebook.cells, *map(new_code_cell, then)]
    return notebook


def run(notebook, folder, *, then=()):
    """Execute the notebook `offline` in `folder`."""
    notebook = offline(notebook, then)
    resources = {"metadata": {"path": str(folder)}}
    return NotebookClient(
        notebook, timeout=900, startup_timeout=300, resources=resources, store_widget_state=False
    ).execute()


def printed(notebook, stream=None):
    """What an executed notebook wrote: all its text, or only "stdout" or "stderr"."""
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "\n".join(
        output.get("text") or output.get("data", {}).get("text/plain", "")
        for output in outputs
        if stream is None or output.get("name") == stream
    )


def stray_warnings(notebook):
    """Warnings shown to the reader, other than the kit's own about the data."""
    return re.findall(r"\b(?!Data)\w+Warning: .*", printed(notebook, "stderr"))
