import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.errors import collecting_warnings
from kit.homogeneity import homogenise, homogenise_weather, variance_categories
from tests.homogeneity.networks import annual_errors, paired, plant, shifted, simulated

pytestmark = pytest.mark.filterwarnings("error")
each_method = pytest.mark.parametrize("method", ["joint", "waves"])
TX, RAIN = simulated("tasmax"), simulated("pr")
A, B, C = TX.columns[:3]
BROKEN = shifted(shifted(TX, A, "1986-04-17", 1.0), A, "1994-09-05", -1.5)


def days_off(found, expected):
    return np.abs((pd.DatetimeIndex(found) - pd.to_datetime(expected)).days).max()


@each_method
def test_temperature_breaks_are_undone(method):
    table = BROKEN.copy()
    result = homogenise(table, "Tx", method=method)
    assert table.equals(BROKEN)
    assert result.breaks["station"].tolist() == [A, A]
    assert days_off(result.breaks["date"], ["1986-04-17", "1994-09-05"]) < 60
    assert result.breaks["correction"].tolist() == pytest.approx([1.0, -1.5], abs=0.12)
    assert result.values.loc["1995":].equals(table.loc["1995":])
    assert homogenise(table, "Tx", result.breaks).values.equals(result.values)
    trends = result.summary.loc[A]
    sound = result.summary["trend_before"].drop(A).mean()
    assert abs(trends["trend_after"] - sound) < 0.1 < abs(trends["trend_before"] - sound)


@each_method
def test_rain_is_corrected_by_a_factor_and_dry_days_stay_dry(method):
    result = homogenise(shifted(RAIN, B, "1990-01-01", 1.35, "pr"), "RR", method=method)
    assert result.breaks["station"].tolist() == [B]
    assert result.breaks["correction"].item() == pytest.approx(1.35, abs=0.1)
    assert (result.values == 0).equals(RAIN == 0)


@each_method
def test_a_homogeneous_network_keeps_its_values_and_its_trend(method):
    table = simulated(seed=3, memory=0.9) + np.linspace(0, 6, len(TX))[:, None]
    result = homogenise(table, "Tx", method=method)
    assert result.values.equals(table)
    assert result.summary["trend_after"].mean() == pytest.approx(3.3, abs=0.3)


@each_method
def test_variance_break_is_corrected_with_every_monthly_mean_unchanged(method):
    table, early = TX.copy(), TX.index < "1991-01-01"
    means = TX[C].groupby(TX.index.to_period("M")).transform("mean")
    table.loc[early, C] = (means + (TX[C] - means) / 1.2)[early]
    result = homogenise(table, "Tx", method=method)
    assert result.breaks[["station", "kind"]].to_numpy().tolist() == [[C, "variance"]]
    assert result.breaks["correction"].item() == pytest.approx(1.2, abs=0.04)
    before, after = table.resample("MS"), result.values.resample("MS")
    pd.testing.assert_frame_equal(before.mean(), after.mean())
    assert (after.std() / before.std())[C].iloc[0] == pytest.approx(
        result.breaks["correction"].item()
    )
    assert homogenise(table, "Tx", method=method, variance=False).breaks.empty


def test_a_large_break_is_dated_to_the_day():
    found = homogenise(shifted(TX, A, "1990-06-17", 8.0), "Tx", max_shift=None).breaks
    assert found["date"].tolist() == [pd.Timestamp("1990-06-17")]


def test_intervals_hold_the_truth():
    dates, sizes = [], []
    for seed in range(40):
        table = shifted(simulated(stations=5, years=10, seed=seed), A, "1985-03-10", 0.8)
        row = homogenise(table, "Tx", variance=False).breaks.iloc[0]
        dates.append(row["date_low"] <= pd.Timestamp("1985-03-10") <= row["date_high"])
        sizes.append(row["correction_low"] <= 0.8 <= row["correction_high"])
        assert row["correction_high"] - row["correction_low"] < 0.5
    assert min(np.mean(dates), np.mean(sizes)) >= 0.85


def test_size_intervals_allow_for_breaks_too_small_to_see():
    inside = []
    for seed in range(20, 23):
        table, key = plant(simulated("pr", 25, 36, seed=seed), "pr", seed)
        found = homogenise(table, "pr").breaks
        hits = paired(found, key, "pr")
        inside += list(hits["true_correction"].between(hits.correction_low, hits.correction_high))
    assert len(inside) > 60
    assert np.mean(inside) >= 0.9


def test_a_seasonal_break_gets_a_seasonal_correction():
    table = TX.copy()
    wave = 1 + 0.7 * np.cos(2 * np.pi * (TX.index.day_of_year - 190) / 365.25)
    table[A] -= wave * (TX.index < "1990-07-01")
    result = homogenise(table, "Tx")
    row = result.breaks.iloc[0]
    assert (row["correction"], row["amplitude"]) == pytest.approx((1, 0.7), abs=0.15)
    assert row["peak_day"] == pytest.approx(190, abs=15)
    assert (result.values[A] - TX[A]).std() < 0.1
    assert not homogenise(table, "Tx", seasonal=False).breaks["amplitude"].any()
    assert not homogenise(BROKEN, "Tx").breaks["amplitude"].any()


@pytest.mark.parametrize(("variable", "correction"), [("tasmax", 1.0), ("pr", 1.4)])
def test_gaps_closures_and_empty_days_make_no_breaks(variable, correction):
    table = shifted(simulated(variable, 10), A, "1990-01-01", correction, variable)
    table = table.mask(np.random.default_rng(0).random(table.shape) < 0.15)
    table.loc["1990":, table.columns[1:4]] = table.loc[:"1987", table.columns[4:7]] = np.nan
    table.loc["1996"] = table.loc[table.index.day_of_week == 6] = np.nan
    table["never open"] = np.nan
    table = table.sample(frac=1, random_state=0)
    result = homogenise(table, variable)
    assert result.breaks["station"].tolist() == [A]
    assert result.breaks["correction"].item() == pytest.approx(correction, abs=0.15)
    assert result.values.isna().equals(table.isna())
    assert result.values.drop(columns=A).equals(table.drop(columns=A))


@each_method
@pytest.mark.parametrize("step", ["month", "year"])
def test_monthly_and_annual_tables(method, step):
    daily = shifted(simulated(years=40), A, "2000-01-01", 1.0)
    table = (
        daily.resample("ME").mean() if step == "month" else daily.groupby(daily.index.year).mean()
    )
    result = homogenise(table, "Tx", method=method)
    assert result.values.index.equals(table.index)
    assert days_off(result.breaks["date"][:1], ["2000-01-01"]) <= (62 if method == "joint" else 366)
    assert result.breaks["correction"][0] == pytest.approx(1, abs=0.12)


@each_method
@pytest.mark.parametrize(
    ("period", "kept"), [("first", "1981"), ("longest", "1990"), ({A: 1991}, "1990")]
)
def test_the_reference_period_stays_unchanged(method, period, kept):
    result = homogenise(BROKEN, "Tx", method=method, reference_period=period)
    assert result.values.loc[kept].equals(BROKEN.loc[kept])
    assert np.ptp(result.values[A] - homogenise(BROKEN, "Tx", method=method).values[A]) < 1e-9


def test_known_dates_are_kept_and_others_still_found():
    table = shifted(BROKEN, B, "1992-02-13", 0.1)
    found = homogenise(table, "Tx", history={B: "1992-02-13", A: ["1986-04-17"]}).breaks
    assert found["station"].tolist() == [A, A, B]
    assert days_off(found["date"][::2], ["1986-04-17", "1992-02-13"]) == 0
    dates = pd.DataFrame({"station": [B], "date": ["1992-02-13"]})
    sized = homogenise(shifted(TX, B, "1992-02-13", 0.5), "Tx", breaks=dates).breaks
    assert sized["correction"].item() == pytest.approx(0.5, abs=0.1)
    with pytest.warns(kit.DataWarning, match="known dates of 00002 were not used"):
        homogenise(TX, "Tx", history={B: [1950]})


def test_second_wave_stations_stay_out_of_the_reference():
    table = shifted(TX, A, "1990-01-01", 3.0)
    table.loc["1985-01-01", A] = np.nan
    found = homogenise(table, "Tx", method="waves", variance=False).breaks
    assert found["station"].tolist() == [A]
    trusted = homogenise(table[[A, B]], "Tx", None, "waves", reference_stations=[B], variance=False)
    assert trusted.breaks["correction"].item() == pytest.approx(3, abs=0.15)


def test_too_few_or_too_distant_neighbours():
    with pytest.raises(kit.InputError, match="two neighbours"):
        homogenise(TX[[A, B]], "Tx")
    with pytest.warns(kit.DataWarning, match="Too few neighbours"):
        homogenise(TX[[A, B, C]], "Tx")
    with pytest.warns(kit.DataWarning, match="only 2 stations"):
        homogenise(TX[[A, B]], "Tx", method="waves")
    far = simulated(seed=9)[A]
    with pytest.warns(kit.DataWarning, match="unchecked and unchanged: far"):
        assert homogenise(TX.assign(far=far), "Tx").summary.loc["far", "status"] == "not checked"
    with pytest.warns(kit.DataWarning, match="neighbours of far are too distant"):
        homogenise(TX.assign(far=0.38 * TX[A] + 0.62 * far), "Tx")


def test_copies_and_constant_stations_do_no_harm():
    table = BROKEN.assign(copy=BROKEN[B], stuck=5.0)
    with pytest.warns(kit.DataWarning, match="unchanged: stuck"):
        assert set(homogenise(table, "Tx").breaks["station"]) == {A}


def test_a_rainless_season_is_no_obstacle():
    table = shifted(RAIN, A, "1990-01-01", 1.5, "pr").mul(RAIN.index.month < 7, axis=0)
    assert homogenise(table, "pr").breaks["correction"].item() == pytest.approx(1.5, abs=0.15)


def test_variance_categories():
    table, early = simulated("pr", 10), RAIN.index < "1990-01-01"
    table.loc[early, A] *= 2
    categories = variance_categories(
        table.assign(empty=np.nan), "pr", reference_stations=table.columns[1:]
    )
    assert categories["category"].tolist() == [3, *[1] * 9, pd.NA]


def test_tn_stays_below_tx():
    tasmin = TX - np.random.default_rng(0).gamma(2, 2, (len(TX), 1))
    tables = {"Tn": shifted(tasmin, A, "1990-01-01", 2.0), "Tx": TX, "pr": RAIN[[A]]}
    tables["Tn"].loc[:"1989", A] += np.random.default_rng(1).normal(0, 0.5, 3653)
    weather = xr.Dataset({k: xr.DataArray(v, dims=("time", "station")) for k, v in tables.items()})
    with pytest.warns(kit.DataWarning, match="RR: Left as it is"):
        result = homogenise_weather(weather.transpose("station", "time"))
    low, high = (homogenise(tables[name], name).values for name in ("Tn", "Tx"))
    assert result.crossed[A] == (low > high)[A].sum() > 0
    assert (result.values["tasmin"] <= result.values["tasmax"]).all()
    middle = (result.values["tasmin"] + result.values["tasmax"]).T.to_numpy()
    assert middle == pytest.approx((low + high).to_numpy())
    assert homogenise_weather(weather, result.breaks).values.broadcast_equals(result.values)


@pytest.mark.parametrize(("variable", "ceiling"), [("tasmax", 0.25), ("pr", 0.6)])
def test_breaks_planted_in_the_german_network(germany, variable, ceiling):
    """One seed of the benchmark, with room for the spread between seeds."""
    raw = germany[variable].to_pandas()
    planted, _ = plant(raw, variable, 0)
    with collecting_warnings():  # one station's planted factors combine to 0.43
        tables = [homogenise(t, variable, variance=False).values for t in (planted, raw)]
    after = annual_errors(*tables)
    assert after[0] / annual_errors(planted, raw)[0] < ceiling


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TX, {"method": "snht"}, "not known"),
        (TX.reset_index(drop=True), {}, "date or a year"),
        (TX.set_axis(pd.date_range("1980", periods=len(TX), freq="h")), {}, "Several rows"),
        (-TX, {"variable": "pr"}, "negative"),
        (TX, {"reference_period": "middle"}, "reference_period"),
        (TX, {"reference_stations": [A]}, "needs method='waves'"),
        (TX, {"method": "waves", "reference_stations": ["Z"]}, "not Z"),
        (TX, {"method": "waves", "history": {A: [1990]}}, "needs method='joint'"),
        (TX[:400], {}, "3 years"),
        (TX[:1], {}, "No station can be checked"),
        (TX * np.nan, {}, "No station can be checked"),
        (TX * np.nan, {"method": "waves"}, "No station can be checked"),
    ],
)
def test_bad_input_is_explained(table, options, message):
    with pytest.raises(kit.InputError, match=message):
        homogenise(table, **{"variable": "Tx"} | options)
