import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.generator import fit, hindcast, load, yearly
from tests.generator import planted
from tests.generator.planted import ANGLE, CENTURIES, DAYS, slope_per_decade

SAMPLES = Path(__file__).parents[1] / "samples"
DECADES = 10 * (CENTURIES - CENTURIES.mean())
# HadCRUT5, as in the reference values, on each day.
WORLD = np.interp(
    1979.5 + 100 * CENTURIES, [1980, 1990, 2000, 2010, 2018.5], [0.42, 0.58, 0.81, 0.97, 1.21]
)


def mean_of(ensemble, years, months=range(1, 13)):
    days = ensemble.sel(time=slice(*map(str, years)))
    return days.isel(time=days["time.month"].isin(list(months)).to_numpy()).mean("time").compute()


def steady_rain(seed=0):
    random = np.random.default_rng(seed)
    wet = planted.autoregression(0.4, seed=seed) > 0.1
    return pd.DataFrame({"pr": wet * random.gamma(0.8, 6, len(DAYS))}, DAYS)


def seasonal_trends(model):
    """Of winter and summer rain over the record, in % a decade."""
    rain = model.simulate(64, None)["pr"].mean("member").to_series()
    seasons = (rain[rain.index.month.isin(months)] for months in ([12, 1, 2], [6, 7, 8]))
    years = (season.groupby(season.index.year).mean() for season in seasons)
    return [1000 * np.polyfit(x.index, x, 1)[0] / x.mean() for x in years]


@pytest.fixture(scope="module")
def responsive():
    """A quiet station that warms by exactly 2 °C for each degree of the globe."""
    return fit(planted.tasmax(2 * WORLD + planted.autoregression(0.3, 0.3), trend=0))


def test_a_chance_drift_of_the_seasons_does_not_run_away():
    weather = kit.datasets.station("champion").loc[:"2001", ["tasmax"]]
    late = (
        fit(weather)
        .simulate(16, 2100, trend_uncertainty=False)["tasmax"]
        .sel(time=slice("2091", None))
    )
    gains = late.mean("member").to_series().groupby(late["time.month"].values).mean()
    gains -= weather["tasmax"].groupby(weather.index.month).mean()
    assert np.abs(gains - gains.mean()).max() < 1.5


def test_a_proven_drift_of_the_seasons_is_kept_then_bounded():
    widening = -0.8 * DECADES * np.cos(ANGLE - 0.26)  # summers gain and winters lose
    model = fit(planted.tasmax(widening + planted.autoregression(0.5), trend=0))
    assert model.trends.loc[("tasmax", "JJA"), "per_decade"] == pytest.approx(0.72, abs=0.1)
    ensemble = model.simulate(8, 2200, trend_uncertainty=False, start=1900)["tasmax"]
    middle, soon, last, first = (
        mean_of(ensemble, (year - 5, year + 4), [6, 7, 8]).mean()
        for year in (1998, 2016, 2195, 1905)
    )
    assert soon - middle == pytest.approx(1.3, abs=0.3)
    assert 2 < last - middle < 4
    assert -3 < first - middle < -1


def test_chance_drifts_of_memory_and_variance_are_dropped_and_clear_ones_kept():
    def drifts(memory, sigma):
        table = fit(planted.tasmax(planted.autoregression(memory, sigma, seed=2))).coefficients
        rows = table.loc["tasmax"].xs("trend", level="part").drop("long_term")
        return rows["estimate"] / rows["std_error"]

    assert drifts(0.6, 2).abs().max() < 0.3
    assert drifts(0.4 + CENTURIES, 2).loc["memory"].max() > 5
    assert drifts(0.6, 2 + 3 * CENTURIES).loc["variance"].item() > 5


def test_seasonal_rain_trends_survive_and_none_is_invented():
    trends = np.select([DAYS.month % 12 < 3, DAYS.month.isin([6, 7, 8])], [0.35, -0.2])
    model = fit(steady_rain().mul(1 + trends * DECADES, axis=0))
    np.testing.assert_allclose(seasonal_trends(model), [35, -20], rtol=1 / 3)
    np.testing.assert_allclose(seasonal_trends(fit(steady_rain())), 0, atol=2.5)
    rain = model.simulate(16, 2100, trend_uncertainty=False)["pr"]
    for months, low, high in (([12, 1, 2], 1.6, 2.4), ([6, 7, 8], 0.25, 0.7)):
        late, usual = (
            mean_of(rain, years, months).mean() for years in ((2081, 2100), (1980, 2015))
        )
        assert low < late / usual < high
    level = yearly(model.recalibrate(0).simulate(32))["pr"].compute()
    assert slope_per_decade(level) == pytest.approx(0, abs=6)


def test_members_carry_the_trends_error_and_a_change_after_the_record(brussels, extended):
    runs = [
        extended.simulate(200, trend_uncertainty=flag)[["tasmin", "tasmax"]]
        for flag in (False, None)
    ]
    gain = (yearly(runs[1]) - yearly(runs[0])).compute()
    past, future = (
        {name: np.polyfit(x["year"], x, 1)[0] for name, x in gain.sel(year=years).items()}
        for years in (slice(2005), slice(2006, 2035))
    )
    years = yearly(brussels)["tasmax"]
    error = np.sqrt(np.polyfit(years["year"], years, 1, cov=True)[1][0, 0])
    assert error < past["tasmax"].std() < 1.5 * error  # one warm year tends to follow another
    assert (future["tasmax"] - past["tasmax"]).std() > error
    assert np.corrcoef(past["tasmin"], past["tasmax"])[0, 1] > 0.7
    assert np.abs(gain["tasmax"].mean("member")).max() < 0.01


@pytest.mark.parametrize(
    ("scenario", "best", "low", "high"),
    [("SSP1-2.6", 1.8, 1.3, 2.4), ("ssp585", 4.4, 3.3, 5.7), ("tracc", 2.81, 2.81, 2.81)],
)
def test_the_local_climate_follows_the_scenario_and_its_range(
    responsive, scenario, best, low, high
):
    ensemble = responsive.simulate(300, 2100, scenario=scenario)["tasmax"]
    world = (mean_of(ensemble, (2081, 2100)) - 15) / 2
    np.testing.assert_allclose(world.quantile([0.05, 0.5, 0.95]), [low, best, high], atol=0.3)


def test_a_users_curve_continues_the_observed_warming(responsive):
    curve = pd.Series({2100: 2.0, 1990: 0.0, 2050: 3.0})
    ensemble = responsive.simulate(8, 2120, scenario=curve, trend_uncertainty=False, start=1940)
    local = yearly(ensemble)["tasmax"].mean("member").sel(year=[1950, 1990, 2050, 2100, 2120])
    np.testing.assert_allclose(local, 15 + 2 * np.array([0.27, 0.58, 3, 2, 2]), atol=0.15)
    assert ensemble.attrs["scenario"] == "global warming of 2 °C by 2100"
    with pytest.warns(kit.DataWarning, match="1850-1900"):
        responsive.simulate(1, scenario={2030: 0.2, 2050: 1})


def test_a_record_that_says_nothing_takes_the_prior_response(brussels):
    with pytest.warns(kit.DataWarning, match="no trend"):
        trends = fit(brussels.loc["2001":, ["tasmax"]]).trends.loc[("tasmax", "year")]
    figures = trends[["per_decade", "per_degree", "per_degree_error"]].astype(float)
    np.testing.assert_allclose(figures, [0, 1.4, 0.7], atol=1e-3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"scenario": "rcp85"},
        {"scenario": 0.3},
        {"scenario": {}},
        {"scenario": {2000: 1.0}},
        {"scenario": {2050: np.nan}},
        {"scenario": {"soon": 2}},
        {"scenario": "tracc", "warming": 0.3},
        {"start": "early"},
    ],
)
def test_bad_scenarios_are_named(responsive, arguments):
    with pytest.raises(kit.InputError, match=next(iter(arguments))):
        responsive.simulate(**arguments)


def test_the_published_method_takes_no_scenario(published):
    assert "trend_uncertainty" not in published.simulate(1, None).attrs
    with pytest.raises(kit.InputError, match="extended"):
        published.simulate(scenario="ssp245")


@pytest.fixture(scope="module")
def region():
    """All but the last share a climate that bends in 1998. That one is far away."""
    shared = 0.8 * np.maximum(DECADES, 0) + planted.autoregression(0.7, 1.5)
    own = [0, 0, 0, 0, 0, 0, 1.2 * DECADES, 1.5 * (DECADES > 0), -shared]
    columns = [
        planted.tasmax(shared + extra + planted.autoregression(0.5, seed=k + 1), trend=0)["tasmax"]
        for k, extra in enumerate(own)
    ]
    codes = ["a", "b", "early", "late", "whole", "brief", "urban", "moved", "far"]
    table = pd.concat(columns, axis=1, keys=codes, names=["station"])
    table.loc["2000":, "early"] = table.loc[:"1995", "late"] = table.loc[:"2009", "brief"] = np.nan
    place = {
        "lat": ("station", [44.8, 44.9, 45, 45.1, 45.2, 45.3, 46, 44, -30]),
        "lon": ("station", [3] * 9),
    }
    return xr.Dataset({"tasmax": xr.DataArray(table)}).assign_coords(place)


@pytest.mark.filterwarnings("ignore:Fewer than 15")
def test_neighbours_share_a_trend_unless_their_data_prove_another(region):
    model = fit(region)
    trends = model.trends.xs(("tasmax", "year"), level=[1, 2])["per_decade"]
    own = model.summary["trend_per_decade"].droplevel("variable")
    assert own["late"] - own["early"] > 0.4
    np.testing.assert_allclose(trends[["early", "late", "whole", "brief"]], own["whole"], atol=0.08)
    assert trends["moved"] - trends["whole"] < 0.15 < 0.5 < own["moved"] - own["whole"]
    assert trends["urban"] == pytest.approx(own["urban"], abs=0.2)
    assert trends["far"] == pytest.approx(0, abs=0.05)
    early = region.sel(station="early")
    shared = json.loads(json.dumps(kit.generator.station_trends(region)))["early"]
    for alone in (fit(early, region=region), fit(early.assign_attrs(region_trends=shared))):
        pd.testing.assert_frame_equal(alone.trends, model.trends.loc["early"], atol=1e-6)
        ensemble = alone.simulate(16)
        assert (ensemble.observed_until, ensemble.trend_until) == ("1999-12-31", "2015")
        assert slope_per_decade(yearly(ensemble)["tasmax"]) == pytest.approx(
            trends["early"], abs=0.03
        )


def test_stations_that_share_no_year_still_give_their_trend():
    tx = planted.tasmax(planted.autoregression(0.5))["tasmax"]
    table = pd.concat([tx[:"1997"], tx["1998":] - 5], axis=1, keys=["a", "b"], names=["station"])
    trends = kit.generator.station_trends(xr.Dataset({"tasmax": xr.DataArray(table)}))
    assert 10 * trends["a"]["tasmax"]["per_year"]["values"][0] == pytest.approx(0.4, abs=0.05)


def test_format_1_stops_running_away_and_takes_a_scenario(tmp_path):
    saved = json.loads((SAMPLES / "generator_extended_v1.json").read_text())
    cycle = saved["sites"][0]["tasmax"]["long_term"]
    cycle["values"][3], cycle["errors"][3] = 15, 10  # °C of amplitude a century, within its error
    (tmp_path / "old.json").write_text(json.dumps(saved))
    model = load(tmp_path / "old.json")
    first, last = (date.year for date in model.period)
    for scenario in (None, "ssp245"):
        tx = model.simulate(8, 2100, scenario=scenario)["tasmax"]
        usual, late = (
            (mean_of(tx, years, [7]) - mean_of(tx, years, [1])).mean()
            for years in ((first, last), (2091, 2100))
        )
        assert abs(late - usual) < 1.5
    model.save(tmp_path / "new.json")
    assert load(tmp_path / "new.json").simulate(2).identical(model.simulate(2))


def test_format_2_opens_and_gives_the_members_it_gave():
    """The sample was fitted to two simulated stations."""
    ensemble = load(SAMPLES / "generator_network_v2.json").simulate(4, 2050, scenario="ssp245")
    promised = pd.read_csv(SAMPLES / "generator_members_v2.csv")
    for name in ensemble:
        np.testing.assert_allclose(ensemble[name][-10:, 1, 3], promised[name], atol=0.01)


def test_format_3_opens_whole(tmp_path):
    """The sample was fitted to a simulated station."""
    load(SAMPLES / "generator_extended_v3.json").save(tmp_path / "again.json")
    saved, again = (
        x.read_text() for x in (SAMPLES / "generator_extended_v3.json", tmp_path / "again.json")
    )
    assert json.loads(saved)["sites"] == json.loads(again)["sites"]


def test_the_fan_of_a_seasons_normal_and_spread_holds_the_truth():
    """In a steady climate, a record gives each only within its sampling error."""
    days, scores = pd.date_range("1981", "2000-12-31"), []
    for seed in range(12):
        noise = np.random.default_rng(seed).normal(0, 3, len(days))
        model = fit(pd.Series(15 + noise, days, name="tasmax"))
        tx = model.simulate(48, 2060, start=2004, seed=seed)["tasmax"].compute()
        anomalies = tx.groupby("time.year") - tx.groupby("time.year").mean()
        seasons = anomalies.groupby("time.season")
        errors = xr.concat([seasons.mean(), seasons.std() - 3], "statistic")
        scores.append(errors.mean("member") / errors.std("member"))
    # The members' weather alone, over 57 years, would leave scores of about 1.7.
    assert (np.sqrt(np.mean(np.square(scores), axis=(0, 2))) < 1.2).all()


def test_hindcast_scores_the_unseen_years_and_sees_a_surprise():
    weather = planted.tasmax(planted.autoregression(0.6, 2) + 3 * (DAYS.year > 2008))
    table = hindcast(weather, fit_years=15, test_years=10, step=10, members=40)
    cases = table.loc["mean Tx"]
    assert cases[["test_from", "test_until"]].to_numpy().tolist() == [[1995, 2004], [2005, 2014]]
    expected = [
        weather.loc[years, "tasmax"] for years in (slice("1995", "2004"), slice("2005", "2014"))
    ]
    np.testing.assert_allclose(cases["observed"], [x.mean() for x in expected], rtol=1e-6)
    np.testing.assert_allclose(
        table.loc["hot days", "observed"], [(x >= 30).sum() / 10 for x in expected]
    )
    assert cases["inside"].tolist() == [True, False]
    # Far from a normal fan, the score is the miss less sd / √π.
    miss, sd = (cases.eval(x).iloc[1] for x in ("observed - median", "(high - low) / 2.563"))
    assert cases["crps"].iloc[1] == pytest.approx(miss - sd / np.sqrt(np.pi), abs=0.08)
    with pytest.raises(kit.InputError, match="Lower fit_years"):
        hindcast(weather, fit_years=30, test_years=20)


def test_variance_bound_is_the_largest_trend_of_the_steady_stations():
    growths = {"a": 0.1, "b": 0.3, "c": 0.0, "d": 0.2, "changed": 1.5}
    pet = [
        5 + planted.autoregression(0.5, 0.3 + g * CENTURIES, seed=k)
        for k, g in enumerate(growths.values())
    ]
    network = xr.Dataset(
        {"pet": (("station", "time"), pet)}, {"time": DAYS, "station": list(growths)}
    )
    bound = kit.generator.variance_bound(network, steady=["a", "b", "c"])
    assert bound == {"pet": pytest.approx(0.3, abs=0.05)}
    assert kit.generator.variance_bound(network)["pet"] < 0.35
    with pytest.raises(kit.InputError, match="No steady station"):
        kit.generator.variance_bound(network, steady=[])
