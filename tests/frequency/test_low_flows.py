import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kit
from kit.frequency import low_flows
from tests.frequency import records

RIVER = records.river(30, 1)


def test_figures_match_a_plain_calculation():
    logs, summary = np.log(records.plain_minima(RIVER)), low_flows(RIVER, start_month=1).summary
    dry = np.exp(logs.mean() + stats.norm.ppf(0.2) * logs.std())
    assert list(summary.index) == ["QMNA5", "VCN3", "VCN10", "VCN30", "mean", "Q95"]
    np.testing.assert_allclose(summary["value"], [*dry, RIVER.mean(), RIVER.quantile(0.05)])
    assert ((summary["lower"] < summary["value"]) & (summary["value"] < summary["upper"])).all()


def test_the_mean_of_independent_years_has_students_interval():
    river = records.persistent_river(30, 1, 0)
    student = stats.ttest_1samp(river.groupby(river.index.year).mean(), 0).confidence_interval(0.8)
    bounds = low_flows(river).summary.loc["mean", ["lower", "upper"]]
    assert bounds.tolist() == pytest.approx(list(student), rel=0.01)


@pytest.mark.filterwarnings(records.POOR_FIT, records.CHANCE_TREND)
def test_intervals_cover_when_dry_years_come_in_runs():
    truth = records.plain_minima(records.persistent_river(500, 1000, 0)).quantile(0.2)
    tables = [low_flows(records.persistent_river(30, x, 0.5)).summary[:4] for x in range(80)]
    hits = [(t["lower"] <= truth.to_numpy()) & (truth.to_numpy() <= t["upper"]) for t in tables]
    assert np.mean(hits) == pytest.approx(0.8, abs=0.1)


@pytest.mark.filterwarnings(records.POOR_FIT)
@pytest.mark.parametrize(("years", "losses"), [(6, 0), (30, 0), (30, 1.0), (30, 1.4)])
@pytest.mark.parametrize("period", [2, 5, 20, 100])
def test_figures_are_in_order_and_their_intervals_nest_around_them(years, losses, period):
    found = low_flows(records.river(years, 3, losses))
    tables = [found.return_levels(period, level)[:4] for level in (0.5, 0.6, 0.8, 0.9, 0.99)]
    values, lower, upper = np.array(tables).T
    assert (np.diff(values[[1, 2, 3, 0]], axis=0) >= 0).all()
    assert (np.diff(lower) <= 0).all()
    assert (np.diff(upper) >= 0).all()
    assert ((lower >= 0) & (lower < values) & (values < upper))[values > 0].all()


def test_tiny_minima_count_as_dry_years_but_do_not_steer_the_law():
    summers = RIVER.index.year.isin([1903, 1914, 1925]) & RIVER.index.month.isin([7, 8, 9])
    tiny, dry = (low_flows(RIVER.mask(summers, x)).summary["value"][:4] for x in (1e-4, 1e-2))
    np.testing.assert_allclose(tiny, dry)
    logs = np.log(records.plain_minima(RIVER).drop([1903, 1914, 1925]))
    np.testing.assert_allclose(tiny, np.exp(stats.norm.ppf(1 / 9, logs.mean(), logs.std())))


def test_a_reverse_flow_is_a_dry_spell():
    reversed_flow = RIVER.copy()
    reversed_flow["1910-08-01":"1910-08-03"] = [-1.2, -3.1, -0.8]
    found = low_flows(reversed_flow)
    assert found.minima.loc[1910, "VCN3"] == pytest.approx(-1.7)
    assert found.return_levels(100).loc["VCN3", "value"] == 0


@pytest.mark.filterwarnings(records.POOR_FIT, records.CHANCE_TREND)
def test_intervals_cover_on_a_river_that_dries():
    long = records.river(300, 1000, 1.0)
    truth = np.array([*records.plain_minima(long).quantile(0.2), long.mean(), long.quantile(0.05)])
    tables = [low_flows(records.river(15, seed, 1.0)).summary for seed in range(50)]
    assert np.mean(
        [(t["lower"] <= truth) & (truth <= t["upper"]) for t in tables]
    ) == pytest.approx(0.8, abs=0.1)


def test_beyond_the_record_the_interval_is_the_laws():
    found = low_flows(RIVER)
    by_law = kit.frequency.fit(found.minima["QMNA"], "lognormal").return_levels(100)
    np.testing.assert_allclose(found.return_levels(100).loc["QMNA100"], by_law.iloc[0])


def test_the_area_comes_from_an_argument_a_coordinate_or_an_attribute():
    alone, of_table = RIVER.copy(), RIVER.copy()
    alone.attrs["area"], of_table.attrs["area"] = 250, {"other": 9, "river": 250}
    litres = xr.DataArray(1000 * RIVER.rename_axis("time"), attrs={"units": "l/s"}).assign_coords(
        area=250
    )
    for found in (low_flows(RIVER, area=250), *map(low_flows, (alone, of_table, litres))):
        assert found.summary.loc["mean", "specific"] == pytest.approx(4 * RIVER.mean())
    assert "specific" not in low_flows(RIVER).summary


@pytest.mark.filterwarnings(records.POOR_FIT, records.CHANCE_TREND, "ignore:.* to 0 in one day")
@pytest.mark.parametrize("dry_years", [3, 6, 28, 30])
def test_rivers_that_dry_up(dry_years):
    daily = RIVER.mask((RIVER.index.year < 1900 + dry_years) & RIVER.index.month.isin([7, 8, 9]), 0)
    summary = low_flows(daily).summary
    logs = np.log(records.plain_minima(RIVER)["QMNA"][3:])
    expected = np.exp(stats.norm.ppf(0.1 / 0.9, logs.mean(), logs.std())) if dry_years == 3 else 0
    assert summary.loc["QMNA5", "value"] == pytest.approx(expected)
    assert ((summary["lower"] <= summary["value"]) & (summary["value"] <= summary["upper"])).all()


def test_the_duration_curve_is_the_quantiles():
    curve = low_flows(RIVER).duration_curve([10, 50, 99])
    np.testing.assert_allclose(curve["value"], RIVER.quantile([0.9, 0.5, 0.01]))


def test_a_winter_drought_counts_once():
    winter = low_flows(RIVER.shift(135, freq="D"))
    assert winter.start_month in (6, 7, 8)
    expected = low_flows(RIVER).summary["value"][1:]
    np.testing.assert_allclose(winter.summary["value"][1:], expected, rtol=0.03)


def test_zeros_for_gaps_are_named():
    with pytest.warns(kit.DataWarning) as said:
        low_flows(RIVER.mask((RIVER.index >= "1910-02-01") & (RIVER.index < "1910-02-05"), 0))
    assert "to 0 in one day, first on 1910-02-01" in str(said[-1].message)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: low_flows(RIVER[:1200]), "3 complete years"),
        (lambda: low_flows(RIVER.resample("MS").mean()), "daily values"),
        (lambda: low_flows(RIVER * 0), "never flows"),
        (lambda: low_flows(RIVER, 13), "start_month"),
        (lambda: low_flows(RIVER, area=-1), "area"),
        (lambda: low_flows(RIVER).duration_curve(100), "below 100"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(kit.InputError, match=message):
        call()


@pytest.mark.filterwarnings("ignore::kit.DataWarning")
@pytest.mark.parametrize("seed", range(12))
def test_intervals_are_nested_on_any_river(seed):
    rng = np.random.default_rng(seed)
    years, period = rng.integers(5, 40), rng.choice([2, 3, 5, 10, 20, 50])
    if seed % 2:
        river = records.river(years, seed, rng.uniform(0, 2))
    else:
        river = records.persistent_river(years, seed, rng.uniform(0, 0.9))
    found = low_flows(river, law=rng.choice(["lognormal", "weibull"]))
    levels = np.sort(rng.uniform(0.5, 0.999, 8))
    values, lower, upper = np.array([found.return_levels(period, x) for x in levels]).T
    assert (np.diff(lower) <= 0).all()
    assert (np.diff(upper) >= 0).all()
    assert ((lower < values) & (values < upper))[values > 0].all()


def test_a_depth_gives_its_figures_in_its_own_unit():
    depth = RIVER * 86.4 / 250
    expected = low_flows(RIVER, area=250).summary
    array = xr.DataArray(depth.rename_axis("time"), name="flow", attrs={"units": "mm/d"})
    named = depth.rename("flow (mm/d)")
    for given in (array, named, named.to_frame()):
        found = low_flows(given, area=250)
        np.testing.assert_allclose(found.summary["value"], expected["value"] * 86.4 / 250)
        np.testing.assert_allclose(found.summary["specific"], expected["specific"])
        assert "(mm/d, and" in repr(found)
    widget = kit.widgets.LowFlowExplorer(array)
    assert all("(mm/d)" in figure.yaxis[0].axis_label for figure in widget.figures)
    with pytest.raises(kit.InputError):
        low_flows(array.rename("pr"))
