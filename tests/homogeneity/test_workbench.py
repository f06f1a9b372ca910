import datetime

import pandas as pd
import pytest
import xarray as xr
from bokeh.events import Tap
from bokeh.models import Span

import kit
from kit.homogeneity import compare, homogenise, load
from kit.widgets import BreakWorkbench
from tests import reference
from tests.homogeneity.networks import shifted, simulated

TX = simulated(stations=6, years=15, seed=1)
A, B, C = TX.columns[:3]
KEY = pd.DataFrame({"station": [B, B, C], "date": [1984, 1990, 1987], "correction": [2, -2, 0.7]})
TABLE = shifted(shifted(shifted(TX, B, "1984", 2), B, "1990", -2), C, "1987", 0.7)


def press(workbench, *buttons):
    for name in buttons:
        workbench.controls[name].click()
        assert workbench.error is None


def guess_lines(workbench):
    return [
        s for s in workbench.figures[0].center if isinstance(s, Span) and s.editable and s.visible
    ]


def guess_years(workbench):
    return [pd.Timestamp(span.location, unit="ms").year for span in guess_lines(workbench)]


@pytest.mark.parametrize("method", ["joint", "waves"])
def test_a_whole_review_restores_the_network(method):
    workbench = BreakWorkbench(TABLE, "Tx", answer_key=KEY, method=method)
    assert workbench.breaks.empty
    assert homogenise(TABLE, "Tx", workbench.breaks).values.equals(TABLE)
    order = []
    for _ in TABLE:
        order.append(workbench.controls["station"].value)
        press(workbench, "suggest", "accept", "next")
    assert order[:2] == [B, C]
    assert "Every station has been reviewed" in workbench.message
    assert (workbench.score.found, workbench.score.missed) == (3, 0)
    left = homogenise(TABLE, "Tx", workbench.breaks).values - TX
    assert left.abs().mean().max() < 0.15


def test_sliders_fields_taps_and_drags_move_the_same_guesses():
    workbench = BreakWorkbench(TABLE, "Tx")
    assert next(iter(workbench.controls)) == "guess1"
    workbench.controls["guess1"].index = 0
    assert guess_years(workbench) == [1980]
    figure, place = workbench.figures[0], pd.Timestamp("1991-06-01").timestamp() * 1000
    for _ in range(2):  # the browser may send an event twice
        figure._trigger_event(Tap(figure, x=place, y=0))
    assert guess_years(workbench) == [1980, 1991]
    guess_lines(workbench)[0].location = pd.Timestamp("1983-06-01").timestamp() * 1000
    assert workbench.controls["date1"].value == datetime.date(1983, 6, 1)
    workbench.controls["date2"].value = datetime.date(19, 6, 1)  # half typed
    assert guess_years(workbench) == [1983, 1991]
    press(workbench, "accept")
    assert workbench.breaks["correction"].tolist() == pytest.approx([2, -2], abs=0.15)
    press(workbench, "remove1")
    assert guess_years(workbench) == [1991]
    press(workbench, *["add"] * 8)
    assert len(guess_lines(workbench)) == 7


def test_decisions_are_saved_reloaded_and_undone(tmp_path):
    path = tmp_path / "results" / "breaks.csv"
    first = BreakWorkbench(TABLE, "Tx", path=path)
    press(first, "suggest", "accept")
    rain = BreakWorkbench(simulated("pr", 6, 15), "RR", path=path)
    press(rain, "remove1", "accept")
    accepted = first.breaks
    press(first, "remove1", "accept", "undo")
    pd.testing.assert_frame_equal(first.breaks, accepted)
    assert load(path).reviewed["variable"].tolist() == ["pr", "tasmax"]
    second = BreakWorkbench(TABLE, "Tx", path=path)
    pd.testing.assert_frame_equal(second.breaks, accepted)
    assert second.controls["station"].value == C
    press(first, "undo")
    assert load(path).breaks.empty


def test_a_known_date_and_another_reference_period(tmp_path):
    workbench = BreakWorkbench(TABLE, "Tx", station=C, path=tmp_path / "breaks.csv")
    controls = workbench.controls
    controls["move"].value, controls["date1"].value = False, datetime.date(1987, 2, 3)
    controls["period"].value = 0
    press(workbench, "accept")
    change = homogenise(TABLE, "Tx", workbench.breaks).values[C] - TABLE[C]
    assert change[["1987-02-02", "1987-02-03"]].tolist() == [0, pytest.approx(-0.7, abs=0.12)]
    again = BreakWorkbench(TABLE, "Tx", station=C, path=tmp_path / "breaks.csv")
    press(again, "accept")
    pd.testing.assert_frame_equal(again.breaks, workbench.breaks)


@pytest.mark.parametrize("method", ["joint", "waves"])
def test_variance_breaks(method):
    table, means = TX.copy(), TX[A].groupby(TX.index.to_period("M")).transform("mean")
    table.loc[:"1986", A] = (means + (TX[A] - means) / 1.3)[:"1986"]
    workbench = BreakWorkbench(table, "Tx", station=A, method=method)
    workbench.controls["kind"].value = "variance"
    press(workbench, "suggest", "accept")
    assert workbench.breaks["kind"].tolist() == ["variance"]
    assert workbench.breaks["correction"].item() == pytest.approx(1.3, abs=0.05)


def test_two_stations_open_with_a_warning():
    assert "only one station to be compared" in BreakWorkbench(TABLE[[A, B]], "Tx").message


def test_annual_rain_with_too_many_guesses_says_so_and_recovers():
    workbench = BreakWorkbench(kit.datasets.printed("alpes_maritimes_rain"), "pr")
    for name in ["add"] * 5 + ["accept"]:
        workbench.controls[name].click()
    assert "at most 5 breaks" in workbench.error
    assert workbench.breaks.empty
    press(workbench, "remove6", "accept")
    assert len(workbench.breaks) == 5


def test_a_file_that_is_not_ours_is_never_overwritten(tmp_path):
    path = tmp_path / "data.csv"
    workbench = BreakWorkbench(TABLE, "Tx", path=path)
    path.write_text("date,rain\n2000-01-01,3\n")
    workbench.controls["accept"].click()
    assert "not a break decisions file" in workbench.error
    assert (len(workbench.breaks), path.read_text()) == (0, "date,rain\n2000-01-01,3\n")
    with pytest.raises(kit.InputError, match="not a break decisions file"):
        BreakWorkbench(TABLE, "Tx", path=path)
    with pytest.raises(kit.InputError, match="No station can be compared"):
        BreakWorkbench(TABLE[[A]], "Tx")


def test_figures_show_the_results():
    figures, result = kit.plots.homogeneity, homogenise(TABLE, "Tx")
    line = compare(TABLE[C], TABLE[A], "Tx").fit([1986])

    def data(figure, renderer=0):
        return figure.renderers[renderer].data_source.data

    curve = data(figures.cumulated_residuals(line))["curve"]
    assert curve.min() == pytest.approx(line.comparison.cumulated.min(), rel=0.02)
    assert data(figures.double_mass(line), 1)["y"][-1] == pytest.approx((TABLE[C] + 40).sum())
    assert len(data(figures.regression(line), 1)["x"]) == len(line.comparison.anomalies)
    assert data(figures.corrections(result, C), 1)["y"][0] == pytest.approx(
        TABLE.loc["1980", C].mean()
    )
    assert set(data(figures.trends(result))["station"]) == set(TABLE)


def test_accepting_the_same_decision_twice_is_undone_at_once(tmp_path):
    workbench = BreakWorkbench(TABLE, "Tx", path=tmp_path / "breaks.csv")
    press(workbench, "suggest", "accept", "accept", "undo")
    assert load(tmp_path / "breaks.csv").reviewed.empty
    press(workbench, "suggest", "accept", "undo")
    assert workbench.breaks.empty


def test_the_verdict_tells_a_missing_guess_from_a_spare_one():
    workbench = BreakWorkbench(TABLE, "Tx", station=B)
    after = workbench.figures[1].title
    [first] = guess_years(workbench)
    missing = pd.Timestamp("1984" if first > 1987 else "1990")
    assert "doubtful" not in workbench._table.value
    named = pd.Timestamp(after.text.removeprefix("A break remains near "))
    assert abs((named - missing).days) < 65
    press(workbench, "add")
    assert after.text == "After correction: no break left"
    assert "doubtful" not in workbench._table.value
    figure, workbench.controls["move"].value = workbench.figures[0], False
    figure._trigger_event(Tap(figure, x=pd.Timestamp("1993").timestamp() * 1000, y=0))
    assert "one guess too many" in after.text
    rows = workbench._table.value.partition("</table>")[0].split("<tr")[-3:]
    assert ["doubtful" in row for row in rows] == [False, False, True]


def test_its_own_suggestions_on_real_stations_pass_its_verdict():
    workbench = BreakWorkbench(reference.germany()["tasmax"], "Tx")
    for _ in range(10):
        press(workbench, "suggest")
        assert workbench.figures[1].title.text == "After correction: no break left"
        assert "doubtful" not in workbench._table.value
        press(workbench, "next")
    workbench.controls["station"].value = "4007"  # whose corner is seven months before its step
    press(workbench, "suggest")
    assert "confirms a break, but dates it 1987-11" in workbench._table.value


def test_a_reopened_station_tells_the_saved_corrections_from_a_new_proposal(tmp_path):
    path = tmp_path / "breaks.csv"
    first = BreakWorkbench(TABLE, "Tx", station=C, path=path)
    press(first, "suggest", "accept")
    assert "the decision that you accepted" in first._table.value
    pd.read_csv(path).assign(correction=0.55).to_csv(path, index=False)
    said = BreakWorkbench(TABLE, "Tx", station=C, path=path)._table.value
    assert "a new proposal" in said
    assert "stays: +0.55 °C" in said


def test_stations_are_shown_by_name_and_saved_by_code():
    network = xr.DataArray(TABLE.rename_axis(index="time", columns="station"))
    network.coords["name"] = "station", ["Agen", "Brest", "Évry", "Dax", "Eu", "Foix"]
    workbench = BreakWorkbench(network, "Tx", station="evry")
    assert workbench.controls["station"].label.startswith("Évry")
    assert workbench.figures[0].title.text == "Tx at Évry against its neighbours"
    press(workbench, "accept")
    assert workbench.message.startswith("Accepted for Évry")
    assert workbench.breaks["station"].tolist() == [C]
    dots = workbench.figures[2].renderers[2].data_source.data
    assert list(dots["station"]) == ["Évry"]
    assert "Brest has only one station" in BreakWorkbench(network[:, :2], "Tx", station=B).message
    failed = network + 9 * ((network["station"] == A) & (network["time.year"] == 1983))
    with pytest.warns(kit.DataWarning, match="Agen from 198"):
        homogenise(failed, "Tx")


def test_the_file_says_what_it_was_made_from_and_still_opens(tmp_path):
    path = tmp_path / "breaks.csv"
    workbench = BreakWorkbench(TABLE, "Tx", path=path, made_from="Simulated, for a test")
    press(workbench, "suggest", "accept")
    assert set(pd.read_csv(path)["made_from"]) == {"Simulated, for a test"}
    pd.testing.assert_frame_equal(load(path).breaks, workbench.breaks)


@pytest.mark.parametrize("move", [True, False])
@pytest.mark.parametrize("variable", ["Tx", "RR", "yearly RR"])
def test_both_ends_of_the_sliders_give_a_proposal(variable, move):
    tables = {"Tx": TABLE, "RR": simulated("pr", 6, 15)}
    table = tables.get(variable, kit.datasets.printed("alpes_maritimes_rain"))
    workbench = BreakWorkbench(table, variable[-2:])
    controls = workbench.controls
    press(workbench, "add")
    controls["move"].value = move
    last = len(controls["guess1"].options) - 1
    for controls["guess1"].index, controls["guess2"].index in [(0, 0), (0, last), (last, last)]:
        assert workbench.error is None
        assert "nan" not in workbench._table.value


def test_the_lesson_s_first_review_goes_as_it_says():
    training = kit.datasets.training_network()
    workbench = BreakWorkbench(training.weather["tasmax"], "Tx", answer_key=training.breaks)
    figure, verdict = workbench.figures[0], workbench.figures[1].title
    assert workbench.controls["station"].value == "S05"
    assert "A break remains near 1987" in verdict.text
    figure._trigger_event(Tap(figure, x=pd.Timestamp("1987").timestamp() * 1000, y=0))
    for _ in range(6):
        if "remains" in verdict.text:
            press(workbench, "add")
        assert "no break left" in verdict.text
        press(workbench, "accept", "next")
    assert (workbench.score.found, workbench.score.false_alarms) == (8, 0)
    assert "passes for homogeneous" in workbench.message
