import re
import shutil

import nbformat
import pytest

from tests import notebooks

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", notebooks.NAMES)
def test_notebook_runs_with_its_answers_and_each_widget_follows_a_control(lab, name):
    notebook = notebooks.load(name)
    length = len(notebook.cells)
    notebook = notebooks.offline(notebook, then=notebooks.answers(notebook))
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    built = re.findall(r"kit\.widgets\.\w+(?:Explorer|Workbench|Laboratory)\(", code)
    pictures = {}
    with lab.open(notebook, name) as tab:
        tab.page.set_viewport_size({"width": 1280, "height": 1800})  # for the tallest widget
        for widget in tab.widgets():
            pictures[notebook.cells[widget.cell_index].id] = widget.element.screenshot()
            widget.move()
        assert len(pictures) == len(built) > 0
        assert tab.errors() == []
        executed = tab.executed()
    assert notebooks.stray_warnings(executed) == []
    notebooks.check_exercises(executed)
    executed.cells = executed.cells[1 : 1 + length]
    keep_for_the_site(name, executed, pictures)


def keep_for_the_site(name, executed, pictures):
    folder = notebooks.RUNS / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for cell_id, picture in pictures.items():
        (folder / f"{cell_id}.png").write_bytes(picture)
    nbformat.write(executed, folder / "executed.ipynb")
