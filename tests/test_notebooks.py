import re

import pytest

from tests import notebooks
from tests.browser.lab import chromium_path


@pytest.mark.parametrize("name", notebooks.NAMES)
def test_notebook_follows_the_common_form(name):
    notebook = notebooks.load(name)
    assert notebook.cells[0].source.startswith(f"# {name[:2]} · ")
    assert re.search(r"About \d+ minutes", notebook.cells[0].source)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)
    answers = notebooks.answers(notebook)
    assert len(answers) in (2, 3)
    assert all(answers)


@pytest.mark.slow
@pytest.mark.skipif(bool(chromium_path()), reason="tests/browser/test_course.py runs them")
@pytest.mark.parametrize("name", notebooks.NAMES)
def test_notebook_and_its_answers_run_offline(name, tmp_path):
    notebook = notebooks.load(name)
    executed = notebooks.run(notebook, tmp_path, then=notebooks.answers(notebook))
    assert notebooks.stray_warnings(executed) == []
    notebooks.check_exercises(executed)
