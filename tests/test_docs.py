import re
from itertools import pairwise
from pathlib import Path

import pytest

import kit
from tests import notebooks

ROOT = Path(__file__).parents[1]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/**/*.md"))]


def prose(path):
    if path.suffix == ".md":
        return path.read_text(encoding="utf-8")
    return notebooks.prose(notebooks.load(path.stem))


@pytest.mark.parametrize(
    "path", [*PAGES, *sorted(notebooks.FOLDER.glob("*.ipynb"))], ids=lambda p: p.name
)
def test_links_lead_somewhere(path):
    targets = re.findall(r"\]\(([\w./-]+\.(?:md|ipynb|png|svg))[#)]", prose(path))
    assert [target for target in targets if not (path.parent / target).exists()] == []


def test_every_public_function_and_widget_is_in_the_docs():
    words = set(re.findall(r"\w+", "\n".join(map(prose, PAGES))))
    packages = [name for name in kit.__all__ if name.islower()]
    public = [(package, name) for package in packages for name in getattr(kit, package).__all__]
    assert [x for x in public if (x[1].islower() or x[0] == "widgets") and x[1] not in words] == []


def timetables():
    """Each one's rows: the start in minutes, and the lesson, if any."""
    for table in prose(ROOT / "docs/trainers.md").split("| Start | Lesson |")[1:]:
        rows = re.findall(r"^\| (\d\d):(\d\d) \|(?:.*notebooks/(\w+))?", table, re.MULTILINE)
        yield [(60 * int(hour) + int(minute), name) for hour, minute, name in rows]


@pytest.mark.parametrize("rows", list(timetables()))
def test_a_timetable_gives_each_lesson_its_time_after_those_that_it_needs(rows):
    done = set()
    for (start, name), (end, _) in pairwise(rows):
        if name:
            opening = notebooks.load(name).cells[0].source
            needs = re.findall(r"\((\w+)\.ipynb\)", opening.partition("**You need to know:**")[2])
            assert set(needs) <= done, name
            assert end - start >= int(re.search(r"About (\d+) minutes", opening)[1]), name
            done.add(name)
    assert len(done) >= 5
