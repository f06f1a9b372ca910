import re

import pytest

from tests import notebooks
from tests.browser.lab import chromium_path

CLOSING_HEADINGS = [
    "When not to trust it",
    "Exercises",
    "Going further",
    "Three questions",
    "References",
]
each_lesson = pytest.mark.parametrize("name", notebooks.NAMES)


@each_lesson
def test_lesson_opens_with_its_time_its_aims_and_what_it_needs(name):
    opening = notebooks.load(name).cells[0].source
    assert opening.startswith(f"# {name[:2]} · ")
    assert re.search(r"About \d+ minutes", opening)
    assert re.search(r"\*\*After this lesson you can:\*\*\n\n(- .*\n(  .*\n)*){2,5}\n", opening)
    assert "**You need to know:**" in opening
    assert "../docs/glossary.md" in opening


@each_lesson
def test_lesson_has_a_short_core_and_the_common_ending(name):
    headings = re.findall(r"^## (.*)", notebooks.prose(notebooks.load(name)), re.MULTILINE)
    ending = [x for x in CLOSING_HEADINGS if x != "Going further" or x in headings]
    assert headings[-len(ending) :] == ending
    assert len(headings) - len(ending) <= 8


@each_lesson
def test_each_exercise_has_a_value_to_find_a_hint_a_starter_and_an_answer(name):
    notebook = notebooks.load(name)
    cells = notebook.cells
    starters = [k for k, cell in enumerate(cells) if "starter" in cell.metadata.get("tags", [])]
    assert len(starters) in (2, 3)
    assert len(notebooks.answers(notebook)) == len(starters)
    assert [bool(x) for x in notebooks.values_to_find(notebook)] == [True] * len(starters)
    for number, k in enumerate(starters, 1):
        assert f"### Exercise {number} · " in cells[k - 1].source
        assert "<summary>Hint</summary>" in cells[k - 1].source
        assert cells[k + 1].source.startswith("<details><summary>Answer</summary>")


@each_lesson
def test_lesson_closes_with_three_folded_questions(name):
    closing = notebooks.prose(notebooks.load(name)).partition("## Three questions")[2]
    assert closing.count("<summary>Answer</summary>") == 3


@each_lesson
def test_lesson_is_committed_without_outputs(name):
    cells = notebooks.load(name).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.slow
@pytest.mark.skipif(bool(chromium_path()), reason="tests/browser/test_course.py runs them")
@each_lesson
def test_notebook_and_its_answers_run_offline(name, tmp_path):
    notebook = notebooks.load(name)
    executed = notebooks.run(notebook, tmp_path, then=notebooks.answers(notebook))
    assert notebooks.stray_warnings(executed) == []
    notebooks.check_exercises(executed)
