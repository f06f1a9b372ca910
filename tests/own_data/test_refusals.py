import pytest
from nbclient.exceptions import CellExecutionError

from tests.own_data.files import world

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("number", "setting", "message"),
    [
        ("06", "file", "The settings file and station must give daily rain, with PET"),
        ("07", "runs_folder", "Give your observations in the setting file"),
        ("10", "network_file", "The setting network_file must hold 8 or more gauges"),
    ],
)
def test_what_cannot_be_used_stops_the_lesson_in_a_few_lines(lesson, number, setting, message):
    world("stations", "Samaru", (1960, 1965))
    with pytest.raises(CellExecutionError, match=message) as stop:
        lesson(number, **{setting: "mine.csv"})
    assert "_lessons.py" not in str(stop.value)
