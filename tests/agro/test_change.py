"""The range of a change, against planted truths, for members, models and lone runs."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import norm

import kit
from kit import agro
from kit.core.wording import wording

YEARS = np.arange(1980, 2051)
DATE = {"long_name": "Mowing", "french_name": "Fauche", "units": "day of year", "kind": "date"}
DATE |= {"if_never": "later"}
RAIN = {"long_name": "Rain", "french_name": "Pluie", "units": "mm", "kind": "sum"}
PATHS = {
    "straight": (YEARS - 2000) / 50,
    "bent": np.maximum(YEARS - 2010, 0) / 40,
    "curved": (np.maximum(YEARS - 2000, 0) / 50) ** 1.5,
}


def yearly(values, dim="member", **attrs):
    return xr.DataArray(values, {"year": YEARS}, ("year", dim), attrs=attrs)


def planted(changes, noise, path="straight", level=130):
    weather = np.random.default_rng(1).normal(0, noise, (len(YEARS), len(changes)))
    return level + PATHS[path][:, None] * changes + weather


def normal(mean, sd, members=1000):
    return norm.ppf((np.arange(members) + 0.5) / members, mean, sd)


@pytest.mark.parametrize("path", PATHS)
@pytest.mark.parametrize("noise", [1, 12])
def test_the_range_is_that_of_the_members_trends_whatever_the_weather(path, noise):
    changes = normal(-15, 6)
    row = agro.change(yearly(planted(changes, noise, path), **DATE)).iloc[0]
    assert [row["low"], row["high"]] == pytest.approx(np.quantile(changes, [0.1, 0.9]), abs=1.3)
    assert "unsure" not in row["sentence"]


def test_one_trend_for_all_has_almost_no_range():
    row = agro.change(yearly(planted(normal(-15, 1e-9), 12), **DATE)).iloc[0]
    assert row["high"] - row["low"] < 3  # one year's weather would give 43


def test_a_skewed_range_of_counts():
    rates = 4 * np.exp(PATHS["straight"][:, None] * normal(1, 0.4))
    counts = np.random.default_rng(0).poisson(rates)
    row = agro.change(yearly(counts, kind="count")).iloc[0]
    expected = np.quantile(rates[-1] - 4, [0.1, 0.9])
    assert [row["low"], row["high"]] == pytest.approx(expected, abs=0.8)


def test_dates_that_often_never_come_keep_their_range():
    changes, days = normal(10, 5), planted(normal(10, 5), 12, level=345)
    row = agro.change(yearly(np.where(days > 365, np.nan, days), **DATE)).iloc[0]
    assert [row["low"], row["high"]] == pytest.approx(np.quantile(changes, [0.1, 0.9]), abs=1.5)


def test_an_unsure_sign_is_said_in_both_languages():
    values = yearly(planted(normal(-3, 5.5), 0), **DATE)
    assert agro.change(values)["sentence"].item() == (
        "Mowing comes 3 days earlier (80% range: 10 days earlier to 4 days later) in 2050 than in "
        "2000: around 7 May instead of 10 May. The sign of the change is unsure."
    )
    assert agro.change(values, language="fr")["sentence"].item().replace("\xa0", " ") == (
        "Fauche : 3 jours plus tôt (fourchette à 80 % : de 10 jours plus tôt à 4 jours plus tard) "
        "en 2050 qu'en 2000, vers le 7 mai au lieu du 10 mai. Le sens du changement est incertain."
    )
    with pytest.raises(kit.InputError, match="'en', 'fr'"):
        agro.change(values, language="de")


def test_french_numbers():
    values = yearly(planted(np.array([-2.5, -2.5, 1]), 0, level=12), "model", **RAIN)
    assert agro.change(values, language="fr")["sentence"].item().replace("\xa0", " ") == (
        "Pluie : 9,5 mm en 2050, contre 12,0 en 2000 (de −2,5 à +0,3 ; 2 modèles "
        "sur 3). Le sens du changement est incertain."
    )


def test_every_language_has_every_key():
    english, french = ({k: set(v) for k, v in wording(x).sections.items()} for x in ("en", "fr"))
    assert english | {key: french[key] for key in ("labels", "values")} == french


def test_models_give_their_median_range_and_agreement():
    values = yearly(planted(np.array([-10, -14, -16, -20]), 0), "model", **DATE)
    row = agro.change(values).iloc[0]
    figures = row[["change", "low", "high", "agree", "models"]].tolist()
    assert figures == pytest.approx([-15, -18.8, -11.2, 4, 4])
    assert row["sentence"].startswith("Mowing comes 15 days earlier (11 to 19; 4 of 4 models) in")
    split = agro.change(yearly(planted(np.array([1, -14, -16, -20]), 0), "model", **DATE)).iloc[0]
    assert split["high"] < 0
    assert split["sentence"].endswith("unsure.")
    assert agro.statistics(values).loc[2050, "50%"] == pytest.approx(115)


@pytest.mark.parametrize("attrs", [DATE, RAIN])
def test_the_range_of_a_lone_run_holds_the_truth_four_times_in_five(attrs):
    table = agro.change(yearly(planted(np.full(400, -15), 8), "station", **attrs))
    assert table["change"].mean() == pytest.approx(-15, abs=0.5)
    assert 0.74 < ((table["low"] < -15) & (table["high"] > -15)).mean() < 0.9


def test_a_lone_run_has_the_statistics_of_the_years_around():
    run = yearly(planted(np.zeros(1), 8), **RAIN).isel(member=0)
    around = run.sel(year=slice(1985, 2015)).to_numpy()
    row = agro.statistics(run).loc[2000, ["20%", "mean", "sd", "defined"]]
    assert row.tolist() == pytest.approx(
        [np.quantile(around, 0.2), around.mean(), around.std(ddof=1), 1]
    )
    figure = kit.plots.agro.indicator_fan(yearly(planted(np.zeros(9), 8), **RAIN), runs=run)
    [drawn] = {x.data_source for x in figure.renderers if "runs_q50" in x.data_source.data}
    assert drawn.data["runs_q50"][20] == np.median(around)


@pytest.fixture(scope="module")
def runs():
    """Three models whose first hard frost comes a day later every two years. One ends early."""
    time = pd.date_range("1980", "2070-12-31")
    frost = time.day_of_year >= 290 + (time.year - 1980) // 2
    tasmin = np.tile(np.where(frost, -6.0, 5.0)[:, None], 3)
    tasmin[time.year > 2040, 2] = np.nan
    weather = xr.Dataset({"tasmin": (("time", "model"), tasmin)}, {"time": time})
    return weather.assign(tasmax=weather["tasmin"] + 10).assign_coords(model=["a", "b", "c"])


def test_years_that_a_model_lacks_are_not_dates_that_never_come(runs):
    dates = agro.indicators(runs, "Ge02")["Ge02"]
    row = agro.change(dates).iloc[0]
    assert row[["change", "models"]].tolist() == pytest.approx([25, 2], abs=0.5)
    assert agro.statistics(dates).loc[2050, "95%"] == 325
    short = agro.change(dates.sel(model="c"), 2000, 2040)["change"].item()
    assert short == pytest.approx(20, abs=0.5)


def test_a_models_frost_decile_follows_its_climate(runs):
    dates = agro.indicators(runs, "De02")["quantile_date"].sel(model="a")
    assert dates.sel(year=[2000, 2050]).to_numpy().tolist() == [295, 320]


@pytest.mark.parametrize(
    ("record", "start", "said"),
    [
        ((1976, 2005), 2000, []),
        ((1950, 1990), 2000, ["2050 is 60 years beyond"]),
        ((1990, 2004), 2000, ["2050 is 46 years beyond"]),
        ((2000, 2024), 1985, ["1985 is 15 years before"]),
    ],
)
def test_years_far_from_the_record_get_one_warning(record, start, said):
    first, last = (f"{year}-01-01" for year in record)
    values = yearly(planted(np.zeros(9), 1), observed_from=first, observed_until=last, **RAIN)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = agro.change(xr.Dataset({"a": values, "b": values}), start)
    assert [str(x.message).split(" the record")[0] for x in caught] == said
    assert table["sentence"].str.endswith("leaves out the uncertainty of the trend.").all()


@pytest.mark.parametrize("members", [(), (50,)])
def test_a_frost_that_dies_out_is_not_dated_1_january(members):
    days = pd.date_range("1980", "2050-12-31")
    is_frost = (days.month == 3) & (days.day == 10) & (days.year < 2025)
    tn = xr.DataArray(np.where(is_frost, -1.0, 5.0), {"time": days}, name="tasmin")
    frost = agro.indicators(tn.expand_dims(dict(zip(["member"], members, strict=False))), "Ge01")
    assert (frost["Ge01"].sel(year=2050) == 1).all()
    [sentence] = agro.change(frost, 2000, 2050)["sentence"]
    assert "occurs in 100% of" in sentence
    assert "and 0% around 2050" in sentence


def test_the_models_never_take_more_than_there_is():
    years = np.arange(1980, 2071)
    late = (years > 2025)[:, None]
    counts = np.where(late, [0, 0, 0, 30, 1], [8, 10, 8, 60, 1])
    runs = xr.DataArray(counts.astype(float), {"year": years, "model": list("abcde")}, name="x")
    found = agro.change(runs, 2000, 2050).iloc[0]
    assert found["after"] >= 0
    assert found["low"] == pytest.approx(-found["before"])


@pytest.mark.parametrize(
    ("kind", "before", "after", "is_sure"),
    [("date", 100.0, 100.4, False), ("date", 100.0, 100.6, True), ("sum", 800.4, 800.6, False)],
)
def test_a_change_that_rounds_to_nothing_is_not_sure(kind, before, after, is_sure):
    found = agro.Change(2000, 2050, kind=kind, before=before, after=after, low=0.1, high=0.9)
    assert found.is_sure == is_sure
