import re

import pytest

from tests import notebooks

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", notebooks.NAMES)
def test_notebook_runs_with_its_answers_and_each_widget_follows_a_control(lab, name):
    notebook = notebooks.load(name)
    notebook = notebooks.offline(notebook, then=notebooks.answers(notebook))
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    built = re.findall(r"kit\.widgets\.\w+(?:Explorer|Workbench|Laboratory)\(", code)
    with lab.open(notebook, name) as tab:
        moved = [widget.move() for widget in tab.widgets()]
        assert len(moved) == len(built) > 0
        assert tab.errors() == []
        assert notebooks.stray_warnings(tab.executed()) == []
