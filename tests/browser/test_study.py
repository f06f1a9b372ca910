import pytest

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


def test_the_french_report_opens_offline_on_one_printed_page(lab, tmp_path):
    weather = kit.datasets.training_network(stations=3).weather
    weather = weather.where((weather["station"] != "S02") | (weather["time.year"] < 1980))
    settings = {"stations": ["S01", "S02"], "members": 16, "language": "fr", "progress": False}
    study = kit.study.run(weather, tmp_path, **settings)
    with lab.open_file(study.report) as tab:
        page = tab.page
        sentence = wait_for(page.locator("#sentence").inner_text, "the first sentence")
        assert sentence == study.changes.loc[("Pr03", "S01"), "sentence"]
        assert "Date de fauche précoce" in page.locator("#summary").inner_text()
        page.set_viewport_size({"width": 703, "height": 1032})  # A4 within its margins
        page.emulate_media(media="print")
        box = page.locator("#summary").bounding_box()
        assert box["y"] + box["height"] < 1032
        assert page.evaluate("document.documentElement.scrollWidth") <= 703  # or it would shrink
        assert tab.script_errors == lab.outside_requests == []
