"""The workbench under a real pointer: place, accept, save, restart the kernel and reload."""

import pandas as pd
import pytest

from tests.browser.lab import notebook_of, wait_for

pytestmark = pytest.mark.slow

# Station A has two breaks in 20 years, at 30% and 70% of its record.
SETUP = """
import numpy as np, pandas as pd, kit
kit.plots.setup()
days = pd.date_range("1980-01-01", "1999-12-31")
rng = np.random.default_rng(0)
values = rng.normal(15, 5, (len(days), 1)) + rng.normal(0, 0.5, (len(days), 6))
table = pd.DataFrame(values, days, list("ABCDEF"))
table.loc[:"1985-12-31", "A"] -= 1.0
table.loc[:"1993-12-31", "A"] += 1.5
"""
WORKBENCH = 'kit.widgets.BreakWorkbench(table, "Tx", path="breaks.csv")'

_PLACE_OF_DATE = """([element, milliseconds]) => {
    const [canvas] = [...Bokeh.index.all_views()]
        .filter(view => view.model.type === 'Figure' && element.contains(view.el))
        .sort((a, b) => a.el.getBoundingClientRect().top - b.el.getBoundingClientRect().top)
    const box = canvas.el.getBoundingClientRect()
    return [box.left + canvas.frame.x_scale.compute(milliseconds), box.top + box.height / 2]
}"""


def place_of(widget, page, date):
    milliseconds = pd.Timestamp(date).timestamp() * 1000
    return page.evaluate(_PLACE_OF_DATE, [widget.element.element_handle(), milliseconds])


def guesses(widget):
    fields = widget.element.locator('input[type="date"]:visible').all()
    return [pd.Timestamp(field.input_value()) for field in fields]


def are_near(dates, expected, days):
    pairs = zip(dates, pd.to_datetime(expected), strict=False)
    return len(dates) == len(expected) and all(abs((a - b).days) <= days for a, b in pairs)


def test_breaks_are_placed_accepted_saved_and_reloaded(lab):
    with lab.open(notebook_of(SETUP, WORKBENCH), "workbench") as tab:
        page, widget = tab.page, tab.widget_with("guess1")
        widget.move("guess1")

        widget.settle()
        page.mouse.click(*place_of(widget, page, "1983-01-01"))
        wait_for(lambda: are_near(guesses(widget), ["1983", "1994"], 200), "a tap to add a guess")

        widget.settle()
        page.mouse.move(*place_of(widget, page, guesses(widget)[0]))
        page.mouse.down()
        page.mouse.move(*place_of(widget, page, "1987-01-01"), steps=8)
        page.mouse.up()
        wait_for(lambda: are_near(guesses(widget), ["1987", "1994"], 200), "a guess to be dragged")

        widget.settle()
        widget.control("accept").click()
        file = tab.folder / "breaks.csv"
        wait_for(file.exists, "the decisions to be saved")
        saved = pd.read_csv(file, parse_dates=["date"])
        assert saved["station"].tolist() == ["A", "A"]
        assert are_near(saved["date"].tolist(), ["1986", "1994"], 45)
        assert saved["correction"].tolist() == pytest.approx([1.0, -1.5], abs=0.06)
        assert tab.script_errors == []

        tab.restart_and_run_all()
        widget = tab.widget_with("guess1")
        assert "1 of 6 reviewed" in widget.element.inner_text()
        widget.control("station").locator("select").select_option(index=0)
        wait_for(lambda: guesses(widget) == saved["date"].tolist(), "the saved breaks to be shown")
        widget.settle()
        assert widget.element.locator(".kit-error").count() == 0


def titles(page):
    return page.evaluate(
        """[...Bokeh.index.all_views()].filter(view => view.model.type === 'Figure')
            .map(view => view.model.title.text).sort()"""
    )


def test_a_reloaded_page_shows_the_station_that_the_controls_name(lab):
    with lab.open(notebook_of(SETUP, WORKBENCH), "reloaded") as tab:
        tab.widget_with("guess1").move("station")
        before = titles(tab.page)
        assert not any(" at A " in title for title in before)
        tab.reload()
        widget = tab.widget_with("guess1")
        assert titles(tab.page) == before
        widget.control("station").locator("select").select_option(index=0)
        wait_for(lambda: any(" at A " in x for x in titles(tab.page)), "the figures to follow")
        assert tab.script_errors == []


def test_one_undo_takes_back_a_double_click_on_accept(lab):
    with lab.open(notebook_of(SETUP, WORKBENCH), "double") as tab:
        widget = tab.widget_with("guess1")
        widget.control("accept").dblclick()
        wait_for(lambda: "1 of 6 reviewed" in widget.element.inner_text(), "the decision")
        widget.settle()
        widget.control("undo").click()
        wait_for(lambda: "taken back" in widget.element.inner_text(), "the undoing")
        assert "0 of 6 reviewed" in widget.element.inner_text()
        assert pd.read_csv(tab.folder / "breaks.csv").empty
