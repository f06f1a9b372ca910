import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import kit
from kit.generator import fit, yearly
from kit.generator._records import Calendar
from kit.generator._schemes import fit_rain_equation
from kit.generator._terms import Term
from tests.generator import planted
from tests.generator.measures import TARGETS, errors
from tests.generator.planted import CENTURIES, DAYS, slope_per_decade


@pytest.fixture(scope="module")
def future(extended):
    return extended.simulate(64, seed=1).compute()


def assert_faithful(weather):
    found = errors(weather, fit(weather).simulate(64, None, seed=1).compute())
    assert {name: found[name] for name, most in TARGETS.items() if abs(found[name]) > most} == {}
    assert abs(found["wettest 5 days of the year, relative"]) < 0.1


@pytest.mark.parametrize("name", ["brussels", "champion", "tunis"])
def test_example_stations_are_reproduced(name):
    assert_faithful(kit.datasets.station(name))


def test_a_german_station_with_gaps_is_reproduced(germany):
    gappiest = germany["pr"].isnull().sum("time").argmax("station").item()
    assert_faithful(germany.isel(station=gappiest).reset_coords(drop=True).to_dataframe())


def test_southern_seasons_and_heavy_gaps_are_reproduced(brussels):
    southern = brussels.set_axis(brussels.index + pd.Timedelta(182, "D"))
    holed = southern.mask(np.random.default_rng(0).random(southern.shape) < 0.2)
    holed.loc["1985":"1987"] = np.nan
    ensemble = fit(holed).simulate(32, None).mean("member").groupby("time.month").mean().compute()
    months = holed.groupby(holed.index.month).mean()
    assert ensemble["tasmax"].idxmax() in (1, 2)
    np.testing.assert_allclose(ensemble["tasmax"], months["tasmax"], atol=0.3)
    np.testing.assert_allclose(ensemble["pr"], months["pr"], rtol=0.1)


def test_weather_is_physical_and_dry_days_are_exactly_dry(brussels, future):
    assert (future["tasmin"] <= future["tasmax"]).all()
    assert future["pet"].min() >= 0
    rain = future["pr"].to_numpy()
    assert rain.min() == 0
    assert rain[rain > 0].min() > 0.9 * brussels["pr"][brussels["pr"] > 0].min()


def test_variables_keep_their_links(brussels, future):
    def links(table):
        anomalies = table - table.groupby(table.index.month).transform("mean")
        return anomalies.assign(wet=table["pr"] > 0, yesterday=anomalies["tasmax"].shift()).corr()

    member = future.sel(time=brussels.index).isel(member=0).reset_coords(drop=True)
    np.testing.assert_allclose(
        links(member.to_dataframe()[list(brussels)]), links(brussels), atol=0.1
    )


def test_trend_is_not_eroded_and_records_can_fall(brussels, future):
    years = yearly(future)
    for name in ("tasmin", "tasmax", "pet"):
        observed = slope_per_decade(yearly(brussels)[name])
        assert slope_per_decade(years[name].sel(year=slice(2006, None))) == pytest.approx(
            observed, rel=0.1
        )
    late = future.sel(time=slice("2021", None)).max("time")
    assert (late["tasmax"] > brussels["tasmax"].max()).mean() > 0.9
    assert late["pr"].max() > brussels["pr"].max()


def test_drift_is_held_before_memory_explodes_or_variance_vanishes():
    for memory, sigma in ((0.7 + 0.6 * CENTURIES, 2), (0.5, 2 - 3.5 * CENTURIES)):
        model = fit(planted.tasmax(planted.autoregression(memory, sigma)))
        assert 2014 <= model.summary.loc["tasmax", "drift_held_from"] < 2030
        ensemble = model.simulate(64, 2100, trend_uncertainty=False)["tasmax"].compute()
        spread = ensemble.std("member").groupby("time.year").mean()
        assert spread.sel(year=2100) == pytest.approx(spread.sel(year=2030).item(), rel=0.15)
        assert spread.sel(year=2100) == pytest.approx(spread.sel(year=2015).item(), rel=0.3)
        assert ensemble.sel(time="2100").mean() > ensemble.sel(time="2030").mean() + 1


def test_censored_regression_recovers_the_memory_under_the_dry_days():
    latent = planted.autoregression(0.6, 0.8)
    rain, calendar = np.maximum(latent - norm.ppf(0.7), 0), Calendar.covering(DAYS[0], DAYS[-1])
    terms, thresholds = [Term("pr", 1, ("constant",))], np.full(len(DAYS), norm.ppf(0.7))
    equation, _ = fit_rain_equation(rain, thresholds, {}, terms, calendar, 0)
    assert equation.weights[0, 0] == pytest.approx(0.6, abs=0.03)


def test_a_clear_rain_trend_is_kept_and_a_target_replaces_it(brussels):
    rain = brussels[["pr"]].mul(np.linspace(1.3, 0.7, len(brussels)), axis=0)
    model, observed = fit(rain), slope_per_decade(yearly(rain)["pr"])
    assert slope_per_decade(yearly(model.simulate(64, None))["pr"]) == pytest.approx(
        observed, rel=0.1
    )
    assert yearly(model.simulate(64, 2100))["pr"][-20:].mean() > 0.6 * rain["pr"].mean() * 365
    totals = yearly(model.recalibrate(20).simulate(64))["pr"].compute()
    assert slope_per_decade(totals) == pytest.approx(20, abs=3)
    assert totals.sel(year=slice(2005)).mean() == pytest.approx(
        rain["pr"].mean() * 365.25, rel=0.02
    )


def test_prescribed_warming_replaces_the_trend_after_the_record(extended, future):
    steady, warmer = (extended.simulate(64, seed=1, warming=rate).compute() for rate in (0, 0.6))
    past, after = {"time": slice("2005")}, {"year": slice(2006, None)}
    assert warmer.sel(past).equals(future.sel(past))
    assert slope_per_decade(yearly(steady)["tasmax"].sel(after)) == pytest.approx(0, abs=0.04)
    gain = (yearly(warmer) - yearly(steady)).sel(after)
    assert slope_per_decade(gain["tasmin"]) == pytest.approx(0.6, abs=0.001)
    assert warmer["pr"].equals(steady["pr"])
    # Hargreaves: 2.7 °C on a mean of 10.5 °C.
    ratio = warmer["pet"].sel(time="2050").mean() / steady["pet"].sel(time="2050").mean()
    assert ratio == pytest.approx(1 + 2.67 / (10.5 + 17.8), abs=0.003)
    path = yearly(extended.simulate(64, seed=1, warming={2020: 1, 2040: 3})) - yearly(steady)
    np.testing.assert_allclose(
        path["tasmax"].sel(year=[2020, 2030, 2050], member=0), [1, 2, 3], atol=0.02
    )


def test_a_desert_with_rainless_months_keeps_them_dry():
    random = np.random.default_rng(0)
    wet = (random.random(len(DAYS)) < 0.03) & DAYS.month.isin([11, 12, 1, 2])
    rain = pd.DataFrame({"pr": wet * random.exponential(6, len(DAYS))}, DAYS)
    months = (
        fit(rain).simulate(64, None)["pr"].mean("member").groupby("time.month").mean().compute()
    )
    np.testing.assert_allclose(months, rain["pr"].groupby(DAYS.month).mean(), rtol=0.15)
