"""Shared dates, seasonal breaks, and many breaks at once."""

import numpy as np
import pandas as pd
import pytest

import kit
from kit.core.errors import collecting_warnings
from kit.homogeneity import homogenise
from tests.homogeneity.networks import annual_errors, paired, plant_hard, shifted, simulated

pytestmark = pytest.mark.filterwarnings("error")
TX = simulated(stations=16)
A = TX.columns[0]
DAY = "1990-05-14"


def moved_together(count, size=0.8):
    return shifted(TX, list(TX.columns[:count]), DAY, size)


def test_a_shared_date_is_reported_and_the_history_mends_it():
    table = moved_together(8)
    with pytest.warns(kit.DataWarning, match=r"cluster.*of 16 stations.*history=.*'1990-05-"):
        homogenise(table, "Tx")
    history = dict.fromkeys(TX.columns[:8], DAY)
    mended = homogenise(table, "Tx", history=history).values
    assert annual_errors(mended, TX)[0] < 0.1 * annual_errors(table, TX)[0]


@pytest.mark.parametrize("changed", [slice(0, 12, 2), slice(8)])
def test_the_history_clears_the_stations_that_it_does_not_name(changed):
    sound = kit.datasets.training_network().truth["tasmax"].to_pandas()
    table, named = sound.copy(), sound.columns[changed]
    table.loc[:"1990-05-13", named] -= 0.8
    breaks = homogenise(table, "Tx", history=dict.fromkeys(named, "1990-05-14")).breaks
    sizes = breaks[breaks["kind"] == "mean"].set_index("station")["correction"]
    assert sizes.to_dict() == pytest.approx(dict.fromkeys(named, 0.8), abs=0.06)


@pytest.mark.parametrize("stations", [4, 6])
def test_a_large_break_leaves_no_echo_in_a_small_network(stations):
    network = kit.datasets.training_network(stations=stations)
    breaks = homogenise(network.weather["tasmax"], "Tx").breaks
    marks = kit.homogeneity.score(breaks[breaks["kind"] == "mean"], network.breaks, "Tx")
    assert set(marks.summary["outcome"]) == {"found"}


def test_a_shared_step_is_left_to_the_minority_that_made_it():
    with pytest.warns(kit.DataWarning, match="at 6 of 16 stations"):
        found = homogenise(moved_together(6), "Tx").breaks
    found = found[found["correction"].abs() > 0.15]
    assert found["station"].tolist() == list(TX.columns[:6])
    assert found["correction"].to_numpy() == pytest.approx(0.8, abs=0.1)
    (date,) = set(found["date"])
    assert abs(date - pd.Timestamp(DAY)).days < 15


@pytest.mark.parametrize("step", ["MS", "YS"])
def test_a_shared_date_in_monthly_and_annual_tables(step):
    table, truth = (x.resample(step).mean() for x in (moved_together(6, 2.0), TX))
    with pytest.warns(kit.DataWarning, match="Breaks cluster"):
        corrected = homogenise(table, "Tx").values
    assert annual_errors(corrected, truth)[0] < 0.4 * annual_errors(table, truth)[0]


def test_a_purely_seasonal_break_is_found():
    table = TX.copy()
    table[A] -= 0.6 * np.cos(2 * np.pi * (TX.index.day_of_year - 190) / 365.25) * (TX.index < DAY)
    (row,) = homogenise(table, "Tx").breaks.itertuples()
    assert (row.correction, row.amplitude) == pytest.approx((0, 0.6), abs=0.15)
    assert row.peak_day == pytest.approx(190, abs=15)
    assert row.date_low <= pd.Timestamp(DAY) <= row.date_high
    assert homogenise(table, "Tx", seasonal=False).breaks.empty


@pytest.fixture(scope="module")
def hard():
    truth = simulated(stations=20, years=30, seed=40)
    return truth, *plant_hard(truth, "tasmax", 40)


def test_many_seasonal_breaks_and_ramps_are_undone(hard):
    truth, table, _ = hard
    with collecting_warnings():
        # The truth has no wave in its last period, however short that is.
        result = homogenise(table, "Tx", variance=False, reference_period="last")
        assert not homogenise(table, "Tx", seasonal=False).breaks["amplitude"].any()
    # Months show the waves, and the network's mean is left out: only the history can settle it.
    left, planted = ((x - truth).resample("MS").mean() for x in (result.values, table))
    spreads = [x.sub(x.mean(axis=1), axis=0).std().mean() for x in (left, planted)]
    assert spreads[0] < 0.2 * spreads[1]
    assert homogenise(table, "Tx", result.breaks).values.equals(result.values)


def test_the_workbench_intervals_hold_when_breaks_are_many(hard):
    _, table, key = hard
    workbench = kit.widgets.BreakWorkbench(table, "Tx")
    for button in ("suggest", "accept", "next") * 20:
        workbench.controls[button].click()
    hits = paired(workbench.breaks, key, "Tx")
    assert len(hits) > 40
    assert hits["true_correction"].between(hits.correction_low, hits.correction_high).mean() >= 0.9


@pytest.mark.parametrize("day", ["1990-05-01", "1990-05-16"])
def test_a_lone_clear_break_has_a_narrow_interval(day):
    table = shifted(TX, A, day, 1.5)
    pair = kit.homogeneity.compare(table[A], table.drop(columns=A).mean(axis=1), "Tx")
    [found] = pair.fit(pair.suggest()).breaks.itertuples()
    # Noise of 0.8 °C with a memory of 0.6, over two decades, makes ± 0.075. Unseen breaks add some.
    assert found.correction_low < 1.5 < found.correction_high
    assert found.correction_high - found.correction < 3 * 0.075


@pytest.mark.parametrize("method", ["joint", "waves"])
def test_the_time_line_shows_the_network_and_its_shared_date(method):
    workbench = kit.widgets.BreakWorkbench(moved_together(6), "Tx", method=method, station=A)
    automatic, _, here, _ = (mark.data_source for mark in workbench.figures[2].renderers)
    assert set(TX.columns[:6]) <= set(automatic.data["station"])
    assert "stations' history" in workbench._crowded.value
    workbench.controls["accept"].click()
    assert A not in automatic.data["station"]
    assert list(here.data["date"]) == list(workbench.breaks["date"])


def test_the_time_line_of_a_result():
    with collecting_warnings():
        chart = kit.plots.homogeneity.timeline(homogenise(moved_together(6), "Tx"))
    assert chart.title.text.endswith("in all, 6 of 16 stations in 1990")
    assert kit.plots.homogeneity.timeline(homogenise(TX, "Tx")).title.text.endswith(": 0 in all")
