import pytest
from nbformat.v4 import new_code_cell, new_notebook

import kit
from tests.browser.lab import wait_for

pytestmark = pytest.mark.slow
MARKUP = "</script><img src=x> $$x$$"


def test_report_opens_offline_and_follows_its_menus(lab, tmp_path):
    weather = kit.datasets.training_network(stations=4).weather
    weather = weather.assign_coords(name=("station", ["a", MARKUP, "c", "d"]))
    study = kit.study.run(weather, tmp_path, stations=["S01", "S02"], members=16, progress=False)
    with lab.open_file(study.report) as tab:
        page = tab.page
        canvases = page.locator("#explorer canvas")

        def pixels():
            return canvases.evaluate_all("all => all.map(canvas => canvas.toDataURL())")

        sentence = page.locator("#sentence")
        wait_for(sentence.inner_text, "the first sentence")
        before = pixels()
        page.select_option("#station", index=1)
        page.select_option("#indicator", label="Last spring frost (Ge01)")
        wait_for(lambda: pixels() != before, "the figures to change")
        assert sentence.inner_text() == study.changes.loc[("Ge01", "S02"), "sentence"]
        assert MARKUP in page.locator("#station").inner_text()
        assert page.locator("img").count() == 0
        assert tab.script_errors == []


def test_the_upload_button_saves_a_file(lab):
    cell = new_code_cell("import kit\nkit.widgets.Uploader()")
    kernel = {"name": "python3", "display_name": "Python 3"}
    with lab.open(new_notebook(cells=[cell], metadata={"kernelspec": kernel}), "upload") as tab:
        with tab.page.expect_file_chooser() as chooser:
            tab.page.locator(".widget-upload").click()
        chooser.value.set_files({"name": "rain.csv", "mimeType": "text/csv", "buffer": b"a,b"})
        saved = tab.folder / "results" / "uploads" / "rain.csv"
        wait_for(saved.exists, "the file to arrive")
        assert saved.read_bytes() == b"a,b"
