import pytest

import kit
from tests import notebooks


def test_a_second_copy_restores_what_is_missing_and_keeps_the_readers_work(tmp_path):
    folder = kit.datasets.copy_notebooks(tmp_path / "Données")
    first, second, *_ = copies = sorted(folder.glob("notebooks/*.ipynb"))
    assert [path.stem for path in copies] == notebooks.NAMES
    assert (folder / "docs/methods/gaps.md").is_file()
    first.write_text("my work")
    second.unlink()
    with pytest.warns(kit.DataWarning, match=first.name):
        kit.datasets.copy_notebooks(folder)
    assert first.read_text() == "my work"
    assert second.read_bytes() == (notebooks.FOLDER / second.name).read_bytes()


def test_a_lesson_takes_the_variable_that_has_neighbours_and_says_so(tmp_path, capsys):
    network = kit.datasets.training_network(stations=5).weather[["tasmax", "pr"]]
    network["tasmax"][:, 1:] = float("nan")
    network["pr"][1000:, 0] = float("nan")
    kit.io.write_netcdf(network, tmp_path / "mine.nc")
    table = kit.datasets.table(tmp_path / "mine.nc")
    assert table.equals(network["pr"][:, 1:])
    assert "so RR is used.\nLeft out for having under 5 years: 1" in capsys.readouterr().out
    with pytest.raises(kit.InputError, match=r"setting file must hold 3 or more .* Yours has 1"):
        kit.datasets.table(tmp_path / "mine.nc", "Tx")
