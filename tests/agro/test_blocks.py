import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import agro
from kit.agro import _blocks, _kernels

SUMMER = agro.Window("06-01", "08-31")
HOT = agro.Days("Tx", ">=", 25)


def steady(start="2001-01-01", end="2001-12-31", **values):
    usual = {"tasmin": 6.0, "tasmax": 14.0, "pr": 2.0, "pet": 1.0}
    return pd.DataFrame(usual | values, pd.date_range(start, end))


def value(weather, block, **options):
    return agro.indicators(weather, {"x": block}, **options)["x"].to_numpy().tolist()


def test_a_sum_that_ties_with_its_threshold_has_reached_it():
    # Ten times 0.1 falls just short of 1 in binary.
    assert value(steady(pet=0.1), agro.DateReached("pet", 1, "01-01")) == [10]


@pytest.mark.parametrize(("sign", "days"), [(">=", 92), (">", 0), ("<=", 92), ("<", 0)])
def test_ties_survive_kelvins_in_single_precision(sign, days):
    kelvin = xr.Dataset.from_dataframe(steady(tasmin=268.15).rename_axis("time")).astype("float32")
    kelvin["tasmin"].attrs["units"] = "K"
    assert value(kelvin, agro.Count(agro.Days("tasmin", sign, -5), SUMMER)) == [days]


def test_leap_years_and_windows_across_the_new_year():
    weather = steady("2003-01-01", "2005-12-31", pr=1.0)
    np.testing.assert_equal(
        value(weather, agro.Sum("pr", agro.Window("12-01", "02-29"))), [np.nan, 91, 90]
    )
    assert value(weather, agro.indicator("Pr03")) == [31 + 75] * 3


def test_a_partial_year_gives_only_what_it_covers():
    result = agro.indicators(steady("2001-01-15", "2001-06-15"), ["Pr01", "Pr03", "Ce02", "Ge01"])
    np.testing.assert_equal(result.to_dataarray().to_numpy().ravel(), [np.nan, 106, np.nan, np.nan])


def test_thresholds_never_reached():
    codes = ["Pr03", "Pr07", "Pr09", "Ge01", "Ge02", "Pr11"]
    result = agro.indicators(steady(tasmin=0.5, tasmax=1.0, pet=0.0), codes).squeeze()
    assert result["Ge01"] == 1
    assert result.drop_vars("Ge01").to_dataarray().isnull().all()


def test_an_empty_window_has_a_sum_of_zero_and_no_ratio():
    backwards = agro.Window(agro.indicator("Pr05").rule, "03-01")
    assert value(steady(), agro.Sum("pr", backwards)) == [0]
    assert np.isnan(value(steady(), agro.Ratio("pr", "pet", backwards)))


def test_own_variables_and_dekads_in_a_moving_window():
    weather = steady(mud=3.0)
    assert value(weather, agro.Sum("mud", SUMMER)) == [276]
    # From 16 April, the whole dekads are 21-30 April and the three of May; one has 11 days.
    spring = agro.Window(agro.indicator("Pr03").rule, "06-05")
    assert value(weather, agro.CountDekads("pr", 20, spring)) == [4]
    assert value(weather, agro.CountDekads("pr", 21, spring)) == [1]


def test_the_first_day_after_a_dry_sequence():
    weather = steady()
    weather.loc["2001-06-10":"2001-06-12", "pr"] = 0
    assert value(weather, agro.FirstDate(agro.DrySequence(3), SUMMER)) == [164]  # 13 June
    soaked = agro.FirstDate(agro.DrySequence(3, rain_before=10), SUMMER, default="12-31")
    assert value(weather, soaked) == [365]


def test_a_changed_threshold_and_other_spellings(brussels):
    result = agro.indicators(brussels, {"a": agro.indicator("Cé02", threshold=28), "b": "iac07"})
    season = brussels.loc["1976-05-15":"1976-07-20", "tasmax"]
    assert result.sel(year=1976).to_dataarray().values.tolist() == [
        sum(season >= x) for x in (28, 25)
    ]


def test_in_the_south_years_end_in_june_and_own_dates_stay():
    weather = steady("2000-07-01", "2002-06-30")
    weather.loc["2000-08-10", "tasmin"] = -1
    weather.loc["2001-01-01":"2001-01-31", "tasmax"] = 30
    weather.attrs["lat"] = -35
    own = agro.indicator("Ce02", start="01-10", end="01-19")
    result = agro.indicators(weather, {"frost": "Ge01", "moved": "Ce02", "own": own}).to_pandas()
    assert result.to_dict("index") == {
        2001: {"frost": 41, "moved": 20, "own": 10},
        2002: {"frost": 1, "moved": 0, "own": 0},
    }


def test_the_default_says_what_it_left_out(brussels):
    with pytest.warns(kit.DataWarning, match="no pet.*Pr06.*hargreaves"):
        result = agro.indicators(brussels.drop(columns="pet"))
    assert result.attrs["left_out"] == "Pr06, Pr07, Pr08, Pr11, Pr12, Pr14"
    assert len(result.data_vars) == 29


def test_a_short_record_makes_a_doubtful_frost_decile():
    with pytest.warns(kit.DataWarning, match="As few as 1 years"):
        assert value(steady(tasmin=11.0, tasmax=13.0), "De02") == [175]  # 10 July to 31 December


def test_the_catalogue_has_each_published_number_once():
    table = agro.catalogue()
    assert sorted(filter(None, table["iac"])) == [f"IAC{n:02}" for n in range(1, 31)]
    assert table["sector"].value_counts().tolist() == [18, 6, 6, 2, 2, 1]


def test_the_input_is_untouched_and_the_result_can_be_saved(ensemble, tmp_path):
    before = ensemble.copy(deep=True)
    result = agro.indicators(ensemble, capacity=[45, 75])
    xr.testing.assert_identical(ensemble, before)
    result.to_netcdf(tmp_path / "result.nc")
    saved = xr.load_dataset(tmp_path / "result.nc", decode_timedelta=False)
    xr.testing.assert_identical(saved, result)


def test_the_kernel_uncompiled(brussels, monkeypatch):
    year, codes = brussels.loc["1985"], ["Pr09", "Ge01", "Ge02", "Vi01"]
    compiled = agro.indicators(year, codes)
    monkeypatch.setattr(_blocks, "scan", _kernels.scan.py_func)
    for name in ("daily_values", "_add_day", "_weighed", "_happens", "_look_back", "_bounded"):
        monkeypatch.setattr(_kernels, name, getattr(_kernels, name).py_func)
    xr.testing.assert_allclose(agro.indicators(year, codes), compiled)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: agro.indicators(steady(), ["Pr99"]), "not known"),
        (lambda: agro.indicators(steady()[["pr"]], "Pr03"), "no tasmax, tasmin, needed for Pr03"),
        (lambda: agro.indicators(steady().resample("MS").mean()), "28 days apart"),
        (lambda: agro.indicators(steady().resample("12h").ffill()), "several rows a day"),
        (lambda: agro.indicators(steady(tasmin=280.0), "Ge01"), "tasmin holds 280"),
        (lambda: agro.indicators(steady(pr=-999.0), "Ce03"), "pr holds -999"),
        (lambda: agro.indicators(steady(), []), "nothing to compute"),
        (lambda: agro.indicators(steady(), [agro.Sum("pr", SUMMER)]), "needs a name"),
        (lambda: agro.indicators(steady(), {"year": "Pr03"}), "already has year"),
        (lambda: agro.indicators(steady(), {"x": HOT}), "must be a Sum"),
        (lambda: agro.indicators(steady(), ["Ce02", agro.indicator("Ce02", threshold=1)]), "Two"),
        (lambda: agro.indicators(steady(), "De01", reference=xr.Dataset()), "does not hold"),
        (lambda: agro.indicators(steady(), hemisphere="east"), "not known"),
        (lambda: agro.indicator("Pr03", threshold=3), "It has degree_days"),
        (lambda: agro.Window("20-05", "06-30"), "month then day"),
        (lambda: agro.Window(agro.indicator("Pr03"), "06-30"), "give its rule"),
        (lambda: agro.indicators(steady(pet=-9.0), "Pr11"), "pet holds -9"),
        (lambda: agro.DegreeDays(10, 5), "cap must be above 10"),
        (lambda: agro.Count("tasmax", SUMMER), "An event"),
        (lambda: agro.Sum("pr", ("06-01", "08-31")), "A window"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(kit.InputError, match=message):
        attempt()


def test_the_latitude_may_be_spelled_out_or_be_a_column():
    grid = xr.Dataset.from_dataframe(steady().rename_axis("time")).assign_coords(latitude=-30)
    for weather in (grid, steady(lat=-30.0)):
        assert agro.indicators(weather, "Pr03").attrs["hemisphere"] == "south"


@pytest.mark.parametrize("lazy", [False, True])
def test_without_a_latitude_the_temperatures_give_the_hemisphere(lazy):
    weather = steady(end="2003-12-31")
    weather[["tasmin", "tasmax"]] += 6 * np.cos(weather.index.day_of_year.to_numpy()[:, None] / 58)
    given = xr.Dataset.from_dataframe(weather).chunk() if lazy else weather
    expected = agro.indicators(weather.assign(lat=-35), ["Vi01", "Ge01"])
    xr.testing.assert_identical(agro.indicators(given, ["Vi01", "Ge01"]), expected)
    assert agro.indicators(given, "Ge01", hemisphere="north").attrs["hemisphere"] == "north"
    stressed = {"x": agro.Count(agro.Days("stress", ">", 0), SUMMER)}
    assert agro.indicators(agro.water_balance(weather), stressed).attrs["hemisphere"] == "south"
