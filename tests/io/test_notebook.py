import pytest

import kit
from tests import notebooks


@pytest.mark.slow
def test_notebook_01_runs_on_a_reader_s_own_file(reference, tmp_path):
    file = reference / "meteofrance" / "Q_91_latest-2023-2024_RR-T-Vent.csv.gz"
    executed = notebooks.run(notebooks.load("01_your_data", file=str(file), min_years=1), tmp_path)
    assert "reads back the same: True" in notebooks.printed(executed, "stdout")
    assert "ORLY" in kit.io.read_stations(tmp_path / "results" / "checked.nc")["name"]
