import json
import re

import pytest

from tests import notebooks

EXAMPLES = (
    "Brussels|Belgium|Suffolk|Woolpit|NorESM2|Delaware|Trenton|Montague|Flat Brook|01463500|"
    "Coursegoules|Example:|Simulated S|Simulated t|Simulated catchment|simulated gauges"
)


@pytest.fixture
def lesson(reference, tmp_path, monkeypatch):
    """Run a notebook in the current folder, and return what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(number, **settings):
        [name] = [name for name in notebooks.NAMES if name.startswith(number)]
        executed = notebooks.run(notebooks.load(name, **settings), tmp_path)
        # The first two cells of code refuse the network and load Bokeh.
        outputs = [cell.outputs for cell in executed.cells if cell.cell_type == "code"][2:]
        assert set(re.findall(EXAMPLES, json.dumps(outputs))) == set()
        assert notebooks.stray_warnings(executed) == []
        return notebooks.printed(executed)

    return run
