import re

import pytest

from tests import notebooks

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", notebooks.NAMES)
def test_each_widget_follows_its_first_control(lab, name):
    notebook = notebooks.load(name)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    built = re.findall(r"kit\.widgets\.\w+(?:Explorer|Workbench|Laboratory)\(", code)
    with lab.open(notebook, name) as tab:
        moved = [widget.move() for widget in tab.widgets()]
        assert len(moved) == len(built) > 0
        assert tab.errors() == []
