"""A folder holds one whole study, whatever happens to the run that would replace it."""

import errno
import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kit
from tests.study.outputs import contents

SETTINGS = {"members": 10, "horizon": 2010, "progress": False}


def run(folder, **settings):
    weather = kit.datasets.training_network(stations=3).truth[["tasmax"]]
    return kit.study.run(weather.sel(station=["S01", "S02"]), folder, **SETTINGS | settings)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    return run(tmp_path_factory.mktemp("earlier")).folder


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    return run(tmp_path_factory.mktemp("later"), seed=1, stations="S02").folder


@pytest.fixture
def folder(earlier, tmp_path):
    return shutil.copytree(earlier, tmp_path / "study")


def finished(folder):
    return {name: x for name, x in contents(folder).items() if not name.startswith(".unfinished")}


def test_a_full_disk_is_named_and_leaves_the_earlier_study(earlier, later, folder, monkeypatch):
    write_text = Path.write_text

    def filling(path, *arguments, **options):
        if path.name.endswith("report.html"):
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_text(path, *arguments, **options)

    monkeypatch.setattr(Path, "write_text", filling)
    with pytest.raises(kit.InputError, match=r"report\.html: No space left"):
        run(folder, seed=1, stations="S02")
    assert finished(folder) == contents(earlier)
    assert kit.study.load(folder).settings["seed"] == 0
    monkeypatch.undo()
    monkeypatch.setattr(kit.generator, "fit", None)  # the station is not computed again
    run(folder, seed=1, stations="S02")
    assert contents(folder) == contents(later)


@pytest.mark.parametrize("last", ["S02.json", "cleaned.nc", "report.html", "study.json"])
def test_a_swap_that_is_interrupted_is_finished_at_loading(later, folder, monkeypatch, last):
    replace = Path.replace

    def dying(source, target):
        if source.name == last:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", dying)
    with pytest.raises(KeyboardInterrupt):
        run(folder, seed=1, stations="S02")
    monkeypatch.undo()
    assert kit.study.load(folder).settings["seed"] == 1
    assert contents(folder) == contents(later)


def test_a_study_in_which_no_station_succeeds_replaces_nothing(earlier, folder, monkeypatch):
    monkeypatch.setattr(kit.generator, "fit", lambda _: 1 / 0)
    with pytest.raises(kit.InputError, match=r"No station.*S01 \(ZeroDivisionError"):
        run(folder, seed=1)
    assert finished(folder) == contents(earlier)


def test_a_second_run_in_the_folder_is_refused(later, folder, monkeypatch):
    fit, refusals = kit.generator.fit, []

    def interrupted_by_another(site):
        with pytest.raises(kit.InputError, match="Another study is running") as refusal:
            run(folder, seed=2)
        refusals.append(refusal)
        return fit(site)

    monkeypatch.setattr(kit.generator, "fit", interrupted_by_another)
    run(folder, seed=1, stations="S02")
    assert len(refusals) == 1
    assert contents(folder) == contents(later)


def test_a_damaged_result_is_refused_and_never_reused(earlier, folder):
    file = folder / "projections/S01.nc"
    whole = file.read_bytes()
    at = whole.rindex(b"\x78\x01")  # where the last compressed block starts
    file.write_bytes(whole[:at] + bytes(20) + whole[at + 20 :])
    with pytest.raises(kit.InputError, match=r"S01\.nc is damaged"):
        kit.study.load(folder)
    (folder / "models/S02.json").write_text('{"format": "hydro')
    run(folder)
    assert contents(folder) == contents(earlier)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it limits the size of files")
@pytest.mark.parametrize("name", ["a.nc", "a.xlsx", "a.csv"])
def test_a_write_that_the_system_refuses_names_the_file(tmp_path, name):
    code = (
        "import kit, resource, signal, sys; table = kit.datasets.station('brussels')[['pr']];"
        "write = kit.io.write_table; signal.signal(signal.SIGXFSZ, signal.SIG_IGN);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); write(table, sys.argv[1])"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / name], capture_output=True)
    assert f"InputError: Cannot write {tmp_path / name}" in done.stderr.decode()
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("step", ["fit", "station_trends"])
def test_an_interrupt_inside_a_kernel_stops_the_study(earlier, folder, monkeypatch, step):
    def interrupted(*_):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(kit.generator, step, interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(folder, seed=1)
    assert finished(folder) == contents(earlier)


def test_the_report_s_code_repeats_the_study_as_pasted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    weather = kit.datasets.training_network(stations=3).truth[["tasmax"]]
    kit.io.write_netcdf(weather, file := Path("l'été.nc"))
    settings = {"stations": "S02", "period": (1980, None), "scenario": {2000: 0.8, 2050: 2.0}}
    settings |= {"indicators": ["Ce02"]}
    first = kit.study.run([file], "first", **SETTINGS, **settings)
    pasted, names = re.search("<pre>(import kit.*?)</pre>", first.report.read_text(), re.S)[1], {}
    exec(html.unescape(pasted), names)
    assert names["study"].folder != first.folder
    assert contents(names["study"].folder) == contents(first.folder)
