"""The general blocks, dates across the new year, and the rainy seasons."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import agro
from kit.agro import Days, Window, _blocks, _running
from tests.reference import world_station

YEAR = Window("01-01", "12-31")
RAINS = list(agro.catalogue("rainy season").index)


def yearly(weather, block, **options):
    return agro.indicators(weather, {"x": block}, **options)["x"].to_series()


def age_of(is_on):
    return is_on.groupby((~is_on).cumsum()).cumsum()


def rain_in(*seasons, years=30, seed=0):
    """Simulated rain, on 60% of the days between each pair of dates and on no other."""
    days = pd.date_range("1981-01-01", periods=round(365.25 * years))
    dates, random = days.strftime("%m-%d"), np.random.default_rng(seed)
    is_wet = np.zeros(len(days), bool)
    for start, end in seasons:
        after, before = dates >= start, dates <= end
        is_wet |= after & before if start < end else after | before
    rain = is_wet * (random.random(len(days)) < 0.6) * random.exponential(18, len(days))
    return pd.DataFrame({"pr": rain.round(1)}, days)


def test_the_general_blocks_against_pandas(brussels):
    rain, hot = brussels["pr"], brussels["tasmax"] >= 25
    is_hot, is_dry = Days("tasmax", ">=", 25), Days("pr", "<", 1)
    frost_ahead = (brussels["tasmin"] <= 0).rolling(7).max().shift(-7)
    summer, spring = Window("04-01", "09-30"), agro.Within(Days("tasmin", "<=", 0), 7)
    cases = [
        (agro.Maximum(agro.RunningTotal("pr", 5), summer), rain.rolling(5).sum(), "max"),
        (agro.Maximum(agro.SpellAge(is_dry), summer), age_of(rain < 1), "max"),
        (agro.Count(is_hot & is_dry, summer), hot & (rain < 1), "sum"),
        (agro.Count(is_hot | ~is_dry, summer), hot | (rain >= 1), "sum"),
        (agro.Count(Days(agro.SpellAge(is_hot), ">=", 3), summer), age_of(hot) >= 3, "sum"),
        (agro.Count(spring, summer), frost_ahead, "sum"),
        (agro.Maximum(Days("tasmax", ">=", 32), summer), brussels["tasmax"] >= 32, "max"),
        (agro.Minimum("tasmin", summer), brussels["tasmin"], "min"),
        (agro.Mean("tasmax", summer), brussels["tasmax"], "mean"),
    ]
    for block, daily, statistic in cases:
        daily = daily[(daily.index.month >= 4) & (daily.index.month <= 9)].astype(float)
        expected = daily.groupby(daily.index.year).agg(statistic)
        np.testing.assert_allclose(yearly(brussels, block), expected, err_msg=str(block))


def test_the_rows_for_any_climate(brussels):
    found = agro.indicators(brussels, agro.catalogue("any climate").index)
    rain = brussels["pr"]
    expected = {
        "mean_temperature": (brussels[["tasmin", "tasmax"]].mean(axis=1), "mean", "°C"),
        "very_hot_days": (brussels["tasmax"] >= 35, "sum", "days"),
        "total_rain": (rain, "sum", "mm"),
        "wettest_day": (rain, "max", "mm"),
        "longest_dry_spell": (age_of(rain < 1), "max", "days"),
        "rain_minus_pet": (rain - brussels["pet"], "sum", "mm"),
    }
    for code, (daily, statistic, units) in expected.items():
        np.testing.assert_allclose(found[code], daily.groupby(daily.index.year).agg(statistic))
        assert found[code].attrs["units"] == units
    assert len(agro.indicators(brussels)) == 35
    with pytest.raises(kit.InputError, match="no tas"):
        agro.indicators(brussels[["tasmax"]], "mean_temperature")


def test_a_gap_spoils_only_what_depends_on_it():
    weather = pd.DataFrame({"pr": 5.0, "tasmax": 10.0}, pd.date_range("2001", "2001-12-31"))
    weather.loc["2001-05-20":"2001-06-10", "pr"] = 0
    weather.loc["2001-05-25", "pr"] = np.nan
    is_dry, is_hot = Days("pr", "<", 1), Days("tasmax", ">", 30)
    spell = agro.SpellAge(is_dry)
    assert yearly(weather, agro.Maximum(spell, Window("06-01", "06-30"))).isna().all()
    assert yearly(weather, agro.Maximum(spell, Window("06-11", "06-30"))).item() == 0
    assert yearly(weather, agro.Count(is_hot & is_dry, YEAR)).item() == 0
    assert yearly(weather, agro.Count(~is_hot | is_dry, YEAR)).item() == 365
    assert yearly(weather, agro.Count(is_hot | is_dry, YEAR)).isna().all()
    total = agro.RunningTotal("pr", 18)
    assert yearly(weather, agro.Minimum(total, Window("06-11", "06-30"))).isna().all()
    assert yearly(weather, agro.Minimum(total, Window("06-12", "06-30"))).item() == 10


def test_the_running_kernels_uncompiled(monkeypatch):
    weather = rain_in(("05-01", "09-30"), years=2)
    compiled = agro.indicators(weather, RAINS)
    for name in ("running_total", "every_day", "water_store"):
        monkeypatch.setattr(_running, name, getattr(_running, name).py_func)
    for name in ("every_day", "scan"):
        monkeypatch.setattr(_blocks, name, getattr(_blocks, name).py_func)
    xr.testing.assert_allclose(agro.indicators(weather, RAINS), compiled)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Days("pr", "<", 1) and Days("tasmax", ">", 30), "in place of the words"),
        (lambda: Days("pr", "<", 1) & "tasmax", "An event such as"),
        (lambda: agro.SpellAge("pr"), "An event such as"),
        (lambda: agro.RunningTotal("pr", 0), "at least 1"),
        (lambda: agro.WaterStore(100, -5), "loss must be above 0"),
        (lambda: agro.Sum("pr", YEAR) - agro.Mean("tasmax", YEAR), "same units"),
        (lambda: agro.Sum("pr", YEAR) - 3, "same units"),
        (lambda: agro.indicator("onset", season=3), "season"),
        (lambda: agro.indicator("onset", start="1 April"), "not a date"),
        (lambda: agro.catalogue("tropics"), "rainy season"),
    ],
)
def test_bad_blocks_are_refused(build, message):
    with pytest.raises(kit.InputError, match=message):
        build()


@pytest.mark.parametrize(("hemisphere", "sowing"), [("north", "10-15"), ("south", "05-15")])
def test_a_crop_is_followed_across_the_new_year(brussels, hemisphere, sowing):
    warmth, first = agro.DegreeDays(0), "01-01" if hemisphere == "north" else "07-01"
    harvest = "08-15" if hemisphere == "north" else "01-31"
    heading = agro.DateReached(warmth, 1500, sowing)
    by_harvest = agro.DateReached(warmth, 1500, sowing, until=harvest)
    blocks = {
        "heading": heading,
        "rain before": agro.Sum("pr", Window(sowing, heading)),
        "rain after": agro.Sum("pr", Window(heading, harvest)),
        "by harvest": by_harvest,
        "rain before, by harvest": agro.Sum("pr", Window(sowing, by_harvest)),
    }
    found = agro.indicators(brussels, blocks, hemisphere=hemisphere).to_dataframe()
    daily = brussels[["tasmin", "tasmax"]].clip(lower=0).mean(axis=1)
    for year in range(1980, 2000):
        date = daily[f"{year}-{sowing}" :].cumsum().ge(1499.9999).idxmax()
        opening = pd.Timestamp(f"{year - (hemisphere == 'south')}-{first}")
        before = brussels.loc[f"{year}-{sowing}" : date, "pr"].sum()
        after = brussels.loc[date : f"{year + 1}-{harvest}", "pr"].sum()
        assert found.loc[year, "heading"] == (date - opening).days + 1 > 366
        assert found.loc[year, "rain before"] == pytest.approx(before)
        following = [after, (date - (opening + pd.DateOffset(years=1))).days + 1, before]
        assert found.loc[year + 1].tolist()[2:] == pytest.approx(following)


class TestSamaru:
    """The Instat Climatic Guide numbers its days as in a leap year."""

    @pytest.fixture
    def rain(self, reference):
        return world_station("stations", "Samaru")

    @pytest.fixture
    def published(self, reference):
        events = pd.read_csv(reference / "world/samaru_events.csv", index_col="year")
        dates = ["strt1", "strt2", "strt3", "strt4", "end"]
        events[dates] = events[dates].sub((events.index % 4 > 0).astype(int), axis="index")
        return events

    def test_its_published_dates(self, rain, published):
        def figure(code, start):
            return yearly(rain, agro.indicator(code, start=start, cessation_from="09-01")).tolist()

        assert figure("onset", "04-01") == published["strt2"].tolist()
        assert figure("onset", "05-01") == published["strt4"].tolist()
        assert figure("cessation", "04-01") == published["end"].tolist()
        assert figure("season_length", "04-01") == published["length"].tolist()
        assert figure("false_start", "04-01") == (published["strt1"] < published["strt2"]).tolist()

    def test_its_published_dry_spells(self, rain, published):
        spell = agro.SpellAge(Days("pr", "<", 0.85))
        for column, dates in {"dryJn": ("06-01", "06-30"), "dryJl": ("07-01", "07-31")}.items():
            assert yearly(rain, agro.Maximum(spell, Window(*dates))).tolist() == list(
                published[column]
            )

    def test_the_record_alone_finds_nearly_the_same(self, rain, published):
        found = agro.indicators(rain, RAINS).to_dataframe()
        assert (found["onset"] == published["strt2"]).sum() >= 53
        assert found["cessation"].tolist() == published["end"].tolist()
        spells = age_of(rain["pr"] < 0.85)
        for year, row in found.iterrows():
            season = slice(int(row["onset"]) - 1, int(row["cessation"]))
            assert row["season_rain"] == pytest.approx(rain.loc[str(year), "pr"].iloc[season].sum())
            ages = spells[str(year)].iloc[season]
            assert row["season_dry_spell"] == ages[: ages[ages == 0].index[-1]].max()


@pytest.mark.parametrize("hemisphere", ["north", "south"])
@pytest.mark.parametrize("season", [("05-10", "09-30"), ("11-10", "03-31")])
def test_a_planted_season_is_found_whole_in_either_hemisphere(season, hemisphere):
    weather = rain_in(season)
    found = agro.indicators(weather, RAINS, hemisphere=hemisphere)
    onset = pd.Timestamp(f"{agro.day_name(float(found['onset'].median()), hemisphere)} 2001")
    assert 0 <= (onset - pd.Timestamp(f"2001-{season[0]}")).days <= 4
    assert found["season_length"].median() == pytest.approx(143 + 18, abs=6)
    assert found["season_rain"].mean() == pytest.approx(weather["pr"].sum() / 30, rel=0.03)
    assert found["season_rain"].count() >= 29


def test_two_seasons_each_get_their_figures():
    weather = rain_in(("03-15", "05-31"), ("10-15", "12-10"))
    found = agro.indicators(weather, RAINS)
    assert len(found) == 12
    assert found["onset_2"].attrs["french_name"].endswith("(seconde saison)")
    typical = found.median("year")
    assert [typical["onset"], typical["onset_2"]] == pytest.approx([76, 290], abs=3)
    for name, months in {"season_rain": [3, 4, 5], "season_rain_2": [10, 11, 12]}.items():
        fallen = weather.loc[weather.index.month.isin(months), "pr"].sum() / 30
        assert found[name].mean() == pytest.approx(fallen, rel=0.05)
    second = agro.indicators(weather, agro.indicator("onset", season=2))
    np.testing.assert_array_equal(second["onset"], found["onset_2"])
    assert len(second) == 1


def test_a_year_without_an_onset_still_has_its_rain_and_its_drought():
    weather = rain_in(("05-10", "09-30"))
    weather.loc["1990", "pr"] = 0.0
    weather.loc["1990-06-01", "pr"] = 30.0
    year = agro.indicators(weather, RAINS).sel(year=1990)
    assert np.isnan(year["onset"])
    assert [year[x] for x in ("false_start", "season_length", "season_rain")] == [1, 0, 30]
    assert year["season_dry_spell"] == year["cessation"] - 152 > 60


def test_each_station_has_its_own_season_and_a_reference_lends_it(brussels):
    records = {"early": rain_in(("03-01", "07-31")), "late": rain_in(("07-01", "11-15"))}
    records["none"] = rain_in(("01-01", "12-31"))
    network = xr.concat(
        [x.rename_axis("time").to_xarray() for x in records.values()],
        pd.Index(records, name="station"),
    )
    found = agro.indicators(network, "onset")
    for name in ("early", "late"):
        np.testing.assert_array_equal(
            found["onset"].sel(station=name), yearly(records[name], "onset")
        )
    assert found["onset"].sel(station="none").isnull().all()
    swapped = agro.indicators(network.isel(station=[1, 0]), "onset", reference=found)
    xr.testing.assert_equal(swapped, found.isel(station=[1, 0]))
    lent = yearly(records["early"], "onset", reference=found.sel(station="late"))
    assert lent.min() >= found["rains_start"].sel(station="late") - 30
    with pytest.raises(kit.InputError, match="no rainy season"):
        agro.indicators(brussels, "onset")


def test_a_lazy_ensemble_gives_what_its_members_give():
    members = [rain_in(("11-10", "03-31"), years=4, seed=x).rename_axis("time") for x in range(40)]
    stored = xr.concat([x.to_xarray() for x in members], pd.RangeIndex(40, name="member"))
    found = agro.indicators(stored.astype("float32").chunk(member=16), RAINS)
    alone = agro.indicators(members[33], RAINS, reference=found)
    xr.testing.assert_allclose(found.sel(member=33, drop=True), alone)
    assert "% of years" in agro.change(found["false_start"], 1982, 1984)["sentence"].item()
