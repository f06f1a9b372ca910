import numpy as np
import pytest

import kit
from tests import notebooks
from tests.browser.lab import notebook_of, wait_for

pytestmark = pytest.mark.slow
SETUP = "import kit\nkit.plots.setup()"


def test_large_files_are_uploaded_whole_and_one_is_unticked(lab, tmp_path):
    sizes = {"large.csv.gz": 60_000_000, "empty.csv": 0, "pluie d'été.csv": 3}
    sizes |= {f"part{n}.csv": 3_000_000 for n in range(4)}
    contents = {name: np.random.default_rng(size).bytes(size) for name, size in sizes.items()}
    for name, content in contents.items():
        (tmp_path / name).write_bytes(content)
    with lab.open(notebook_of("import kit\nkit.widgets.Uploader()"), "upload") as tab:
        widget, folder = tab.page.locator(".kit-uploader"), tab.folder / "results" / "uploads"
        boxes = widget.get_by_role("checkbox")

        def pick(names, total):
            wait_for(widget.locator("input[type=file]").is_enabled, "the button")
            with tab.page.expect_file_chooser() as chooser:
                widget.get_by_text("Upload files").click()
            chooser.value.set_files([tmp_path / name for name in names])
            wait_for(lambda: boxes.count() == total, "the files to be listed")

        pick(["large.csv.gz"], 1)
        pick(list(sizes)[1:], len(sizes))
        assert {file.name: file.read_bytes() for file in folder.iterdir()} == contents
        boxes.first.uncheck()
        wait_for(lambda: len(kit.widgets.Uploader(folder).files) == 6, "the file to be left out")
        assert str(folder / "empty.csv") not in kit.widgets.Uploader(folder).files
        assert tab.script_errors == []


def test_the_study_waits_for_an_upload_and_then_uses_it(lab, tmp_path):
    weather = kit.datasets.training_network(stations=3).truth[["tasmax"]]
    kit.io.write_netcdf(weather.assign_coords(station=["A", "B", "C"]), tmp_path / "mine.nc")
    notebook = notebooks.load("15_your_region", upload=True, members=10, stations=["B"])
    waiting = "InputError: Waiting for your files. Upload them above, then run all cells again."
    with lab.open(notebook, "region", errors=[waiting]) as tab:
        folder = tab.folder / "results" / "my_region"
        assert not folder.exists()
        tab.page.locator(".kit-uploader input[type=file]").set_input_files(tmp_path / "mine.nc")
        wait_for((tab.folder / "results" / "uploads" / "mine.nc").exists, "the file")
        tab.run_all()
        assert kit.study.load(folder).stations.index.tolist() == ["B"]
        picker = tab.page.locator(".kit-uploader input[type=file]")
        picker.set_input_files({"name": "new.csv", "mimeType": "text/csv", "buffer": b"date"})
        boxes = tab.page.locator(".kit-uploader").get_by_role("checkbox")
        wait_for(lambda: [x.is_checked() for x in boxes.all()] == [False, True], "a new choice")


def test_a_confidence_is_set_by_the_settings_or_typed_in_percent(lab):
    cell = "kit.widgets.FrequencyExplorer([12, 15, 16, 21, 24, 29, 32, 45], period=25, level=0.975)"
    with lab.open(notebook_of(SETUP, cell), "typed") as tab:
        widget = tab.widget_with("level")
        readout, note = widget.control("level").locator(".widget-readout"), widget.element
        assert readout.inner_text() == "97.5"
        assert "The 25-year value" in note.inner_text()
        assert "at 97.5% confidence" in note.inner_text()
        for typed, said in (("95%", "at 95% confidence"), ("90", "at 90% confidence")):
            readout.fill(typed)
            readout.press("Enter")
            wait_for(lambda said=said: said in note.inner_text(), said, 20)


def test_the_laboratory_greys_its_old_numbers_while_it_computes(lab):
    with lab.open(notebook_of(SETUP, "kit.widgets.CascadeLaboratory()"), "laboratory") as tab:
        widget = tab.widget_with("c1")
        stale, readout = widget.element.locator(".kit-stale"), widget.control("c1")
        readout.locator(".widget-readout").fill("1")
        readout.locator(".widget-readout").press("Enter")
        wait_for(lambda: "γs" in "".join(stale.all_inner_texts()), "the numbers to be greyed", 20)
        wait_for(lambda: not stale.count(), "the new numbers")
        assert readout.locator(".widget-readout").inner_text() == "1.00"
        assert widget.element.locator(".kit-error").count() == 0
