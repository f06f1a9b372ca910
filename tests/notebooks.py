"""Running a notebook offline, with other settings or with its exercises' answers."""

import re
from pathlib import Path

import nbformat
import numpy as np
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

FOLDER = Path(__file__).parents[1] / "notebooks"
RUNS = FOLDER.parent / "build/lessons"  # what the browser tests saw, from which the site is built
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))

_NUMBER = r"(?:(?<!\w)-)?\d+(?:,\d{3})*(?:\.\d+)?"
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


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def answers(notebook):
    """The code of each exercise's folded answer."""
    folded = re.findall(r"<summary>Answer</summary>(.*?)</details>", prose(notebook), re.DOTALL)
    code = ["\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)) for text in folded]
    return [text for text in code if text]  # the closing questions are answered in words


def values_to_find(notebook):
    """For each exercise, the numbers in bold that the reader is told to expect."""
    checks = re.findall(r"^\*\*Check\.\*\*(.*?)\n\n", prose(notebook), re.DOTALL | re.MULTILINE)
    return [re.findall(rf"\*\*({_NUMBER})\*\*", text.replace("−", "-")) for text in checks]


def not_shown(values, cell):
    """Those of `values` to which no number in the cell's output rounds."""
    text = printed(nbformat.from_dict({"cells": [cell]})).replace("−", "-")
    shown = np.array([number.replace(",", "") for number in re.findall(_NUMBER, text)], float)

    def is_shown(value):
        half_a_digit = 0.5001 * 10.0 ** -len(value.partition(".")[2])
        return (abs(shown - float(value.replace(",", ""))) <= half_a_digit).any()

    return [value for value in values if not is_shown(value)]


def check_exercises(executed):
    """In a lesson followed by its answers, each gives its values, and its starter does not."""
    expected = values_to_find(executed)
    starters = [cell for cell in executed.cells if "starter" in cell.metadata.get("tags", [])]
    solved = executed.cells[len(executed.cells) - len(expected) :]
    for values, starter, answer in zip(expected, starters, solved, strict=True):
        assert not_shown(values, answer) == [], f"{values} are not in {answer.outputs}"
        assert not_shown(values, starter), f"the starter already gives {values}"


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
