import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kit
from kit import agro
from kit.agro import _kernels, _soil
from tests.agro import plain_report
from tests.reference import world_station

OUTPUTS = ["easy_reserve", "survival_reserve", "drainage", "aet", "stress"]
MAIZE = agro.KcByDegreeDays(
    {0: 0.3, 700: 1.2, 1400: 0.6}, agro.DegreeDays(6, 30), agro.Window("05-10", "10-15")
)


def table(balance):
    return balance.to_dataframe()[OUTPUTS]


def kc_used(weather, kc):
    """In a soil too deep to dry, AET is Kc × PET."""
    return table(agro.water_balance(weather.assign(pet=1.0), 1e6, kc=kc))["aet"]


@pytest.mark.parametrize("station", ["brussels", "tunis"])
def test_the_reports_four_soils(station):
    weather = kit.datasets.station(station).loc["1985":"1994"]
    result = agro.water_balance(weather, [45, 75, 120, 180], kc=0.9, soil="ap3c")
    for capacity in (45, 75, 120, 180):
        expected = plain_report.soil(weather["pr"], 0.9 * weather["pet"], capacity)
        np.testing.assert_allclose(table(result.sel(capacity=capacity)), expected, atol=1e-9)


@given(
    st.lists(st.tuples(st.floats(0, 200), st.floats(0, 20)), min_size=1, max_size=40),
    st.floats(0.5, 400),
    st.floats(0, 1),
    st.floats(0, 1),
)
def test_water_is_conserved_and_stays_in_its_bounds(days, capacity, share, initial):
    weather = pd.DataFrame(days, pd.date_range("2001-01-01", periods=len(days)), ["pr", "pet"])
    soil = table(agro.water_balance(weather, capacity, easy_share=share, initial=initial))
    stored = soil["easy_reserve"] + soil["survival_reserve"] - initial * capacity
    np.testing.assert_allclose(
        (weather["pr"] - soil["aet"] - soil["drainage"]).cumsum(), stored, atol=1e-9
    )
    assert (soil >= 0).all(axis=None)
    assert (soil["stress"] <= 1).all()
    assert (soil["aet"] <= weather["pet"] + 1e-12).all()
    assert (soil["easy_reserve"] <= share * capacity + 1e-12).all()


def test_no_demand_is_no_stress_even_in_an_empty_soil():
    weather = pd.DataFrame({"pr": 0, "pet": [0, -0.2, 3]}, pd.date_range("2001-01-01", periods=3))
    assert table(agro.water_balance(weather, initial=0))["stress"].tolist() == [0, 0, 1]


@pytest.mark.parametrize("variable", ["pr", "pet"])
def test_a_gap_shows_until_the_soil_no_longer_depends_on_it(brussels, variable):
    weather = brussels.copy()
    weather.loc["1990-06-01", variable] = np.nan
    with pytest.warns(kit.DataWarning, match="gaps"):
        result = table(agro.water_balance(weather))
    assert result.loc["1990-06-01":"1990-06-30"].isna().all(axis=None)
    whole = table(agro.water_balance(brussels))
    pd.testing.assert_frame_equal(result, whole.where(result.notna()), atol=0.01)
    yearly = agro.indicators(weather, [], capacity=75).to_dataframe().isna()
    assert yearly.index[yearly["total_aet"] & yearly["stress_days"]].tolist() == [1990]
    assert yearly.index[yearly["days_without_drainage"]].tolist() == [1990]
    assert yearly.index[yearly["winter_recharge"]].tolist() == [1976, 1991]


def test_a_gap_costs_months_even_where_rain_never_fills_the_soil():
    weather = kit.datasets.station("champion").loc["1990":"1996"]
    whole = table(agro.water_balance(weather, 300))
    assert not whole.loc["1991":, "drainage"].any()
    weather.loc["1991-07-15", "pet"] = np.nan
    with pytest.warns(kit.DataWarning, match="gaps"):
        result = table(agro.water_balance(weather, 300))
    assert 30 < result["aet"].isna().sum() < 2 * 365
    pd.testing.assert_frame_equal(result, whole.where(result.notna()), atol=0.01)


def test_yearly_indicators_sum_up_the_daily_balance():
    weather = kit.datasets.station("tunis")  # it ends in May 2002
    result = agro.indicators(weather, [], capacity=[45, 120], easy_share=[2 / 3, 0.5])
    days = plain_report.soil(weather["pr"], weather["pet"], 120, 0.5)
    soil = pd.DataFrame(days, weather.index, OUTPUTS)
    for year in range(1980, 2002):
        this = soil.loc[str(year)]
        expected = [
            soil.loc[f"{year - 1}-10-01" : f"{year}-03-31", "drainage"].sum(),
            (this["stress"] > 0.5 + 1e-9).sum(),
            (this["drainage"] < 1e-9).sum(),
            this["aet"].sum(),
        ]
        np.testing.assert_allclose(
            result.sel(year=year, capacity=120).to_dataarray(), expected, atol=1e-9
        )
    last = result.sel(year=2002, capacity=45).to_dataarray()
    assert last.isnull().values.tolist() == [False, True, True, True]


def test_machines_growth_and_scalding_follow_the_daily_balance(brussels):
    result = agro.indicators(brussels, capacity=45, soil="ap3c")
    days = plain_report.soil(brussels["pr"], brussels["pet"], 45)
    soil = pd.DataFrame(days, brussels.index, OUTPUTS)
    is_filling = soil.index.strftime("%m-%d").to_series(soil.index).between("05-15", "07-20")
    counted = {
        "machine_days": (soil["easy_reserve"] <= 25 + 1e-4) & (soil["drainage"] < 1e-9),
        "growth_stop_days": soil["stress"] > 0.8,
        "dry_scalding_days": (soil["stress"] > 0.5) & (brussels["tasmax"] >= 25) & is_filling,
    }
    for name, is_counted in counted.items():
        assert is_counted.any()
        np.testing.assert_array_equal(result[name], is_counted.groupby(soil.index.year).sum())
    named = agro.indicators(brussels, ["dry_scalding_days"], capacity=45, soil="ap3c")
    np.testing.assert_array_equal(named["dry_scalding_days"], result["dry_scalding_days"])
    with pytest.raises(kit.InputError, match="capacity=75"):
        agro.indicators(brussels, "machine_days")
    with pytest.raises(kit.InputError, match="lacks tasmax"):
        agro.indicators(brussels[["pr", "pet"]], "dry_scalding_days", capacity=45)


def test_kc_by_date_is_interpolated_round_the_year(brussels):
    kc = kc_used(brussels, {"06-01": 1.2, "05-02": 0.3, "12-22": 0.5, "01-11": 0.3})
    dates = ["1976-01-01", "1981-03-01", "1981-05-17", "1981-06-01"]
    assert kc[dates].tolist() == pytest.approx([0.4, 0.3, 0.75, 1.2])


def test_kc_by_degree_days(brussels):
    season = brussels.loc["1990-05-10":"1990-10-15"]
    warmth = (season[["tasmin", "tasmax"]].clip(6, 30).mean(axis=1) - 6).cumsum()
    kc = kc_used(brussels, MAIZE)
    np.testing.assert_allclose(kc[season.index], np.interp(warmth, [0, 700, 1400], [0.3, 1.2, 0.6]))
    np.testing.assert_allclose(kc["1990-10-16":"1991-05-09"], 0.3)


def test_a_winter_crop_is_unknown_if_sown_before_the_record_and_grows_to_its_end(brussels):
    wheat = agro.KcByDegreeDays({0: 0.4, 100: 1}, agro.DegreeDays(), agro.Window("10-15", "07-15"))
    with pytest.warns(kit.DataWarning):
        aet = table(agro.water_balance(brussels.assign(pet=0.1), 45, kc=wheat))["aet"]
    assert aet[:"1976-07-15"].isna().all()
    assert aet[["2005-10-14", "2005-12-31"]].tolist() == pytest.approx([0.04, 0.1])


def test_a_lazy_ensemble_stays_lazy_and_matches_its_members(ensemble):
    result = agro.water_balance(ensemble.chunk(member=100), [45, 75], kc=MAIZE)
    assert result["aet"].chunks
    assert (result["aet"].dims, result["aet"].dtype) == (("time", "capacity", "member"), "float32")
    alone = agro.water_balance(ensemble.sel(member=150), 75, kc=MAIZE)
    xr.testing.assert_allclose(result.sel(member=150, capacity=75).drop_vars("capacity"), alone)
    yearly = agro.indicators(ensemble, [], capacity=75, kc=MAIZE)["total_aet"].sel(member=150)
    np.testing.assert_allclose(yearly, alone["aet"].groupby("time.year").sum(), rtol=1e-5)


def test_the_kernels_uncompiled(brussels, monkeypatch):
    year = brussels.loc["1976"]
    compiled = agro.water_balance(year), agro.indicators(year, [], capacity=75)
    for name in ("advance", "_soil_day"):
        monkeypatch.setattr(_kernels, name, getattr(_kernels, name).py_func)
    for name in ("daily_balance", "yearly_balance"):
        monkeypatch.setattr(_soil, name, getattr(_soil, name).py_func)
    xr.testing.assert_allclose(agro.water_balance(year), compiled[0])
    xr.testing.assert_allclose(agro.indicators(year, [], capacity=75), compiled[1])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": 0}, "capacity must be above 0"),
        ({"capacity": []}, "list of them"),
        ({"capacity": "deep"}, "finite number"),
        ({"easy_share": 66}, "at most 1"),
        ({"easy_share": [0.5, 0.6]}, "one for each capacity"),
        ({"soil": "clay"}, "ap3c"),
        ({"kc": -1}, "at least 0"),
        ({"kc": {700: 1.2}}, "not a date"),
        ({"kc": {}}, "at least one point"),
    ],
)
def test_bad_soils_are_refused(brussels, options, message):
    with pytest.raises(kit.InputError, match=message):
        agro.water_balance(brussels, **options)


def test_the_balance_keeps_its_place_so_that_its_indicators_keep_their_season(brussels):
    southern = brussels.loc["1990":"1991"].copy()
    southern.attrs["lat"] = -35
    dry = {"dry": agro.Count(agro.Days("stress", ">", 0), agro.Window("12-01", "02-28"))}
    assert agro.indicators(agro.water_balance(southern), dry).attrs["hemisphere"] == "south"


def plain_snow(rain, warmth):
    pack, days = 0, []
    for fallen, mean in zip(rain, warmth, strict=True):
        snow = fallen if mean <= -1 else 0 if mean >= 3 else fallen * (3 - mean) / 4
        melt = min(pack + snow, 3 * mean) if mean > 0 else 0
        pack += snow - melt
        days.append((pack, fallen - snow + melt))
    return pd.DataFrame(days, rain.index, ["pack", "water"])


def test_snow_waits_in_its_store_and_gives_its_own_indicators(brussels):
    cold = brussels.assign(tasmin=brussels["tasmin"] - 6, tasmax=brussels["tasmax"] - 6)
    snow = plain_snow(cold["pr"], cold[["tasmin", "tasmax"]].mean(axis=1))
    balance = agro.water_balance(cold, [75, 120])
    np.testing.assert_allclose(balance["snowpack"], snow["pack"], atol=1e-9)
    expected = plain_report.soil(snow["water"], cold["pet"], 75)
    np.testing.assert_allclose(table(balance.sel(capacity=75)), expected, atol=1e-9)
    yearly = agro.indicators(cold, ["snow_days", "snow_peak"]).sel(year=slice(1977, None))
    winters = [snow.loc[f"{x - 1}-09" : f"{x}-08", "pack"] for x in range(1977, 2006)]
    np.testing.assert_allclose(yearly["snow_peak"], [x.max() for x in winters])
    assert yearly["snow_days"].values.tolist() == [(x >= 0.9999).sum() for x in winters]
    assert "snowpack" not in agro.water_balance(cold, soil="ap3c")


def test_a_gap_in_the_temperatures_costs_nothing_where_it_never_freezes():
    weather = kit.datasets.station("tunis")
    whole = table(agro.water_balance(weather[["pr", "pet"]]))
    weather.loc["1985":"1990", ["tasmin", "tasmax"]] = np.nan
    pd.testing.assert_frame_equal(table(agro.water_balance(weather)), whole)


@pytest.mark.usefixtures("reference")
def test_minam_drains_at_the_thaw():
    minam = world_station("rivers", "Minam")

    def in_winter(soil):
        drainage = table(agro.water_balance(minam, soil=soil))["drainage"]
        return drainage[drainage.index.month.isin([12, 1, 2])].sum() / drainage.sum()

    assert in_winter("snow") < 0.3 < 0.55 < in_winter("ap3c")


@pytest.mark.usefixtures("reference")
@pytest.mark.parametrize(
    ("file", "station"), [("zambia", "Msekera"), ("rivers", "Minam"), ("rivers", "Cauquenes")]
)
def test_recharge_is_that_of_the_local_wet_season(file, station):
    weather = world_station(file, station).loc["1985":"2005"].asfreq("D").interpolate().bfill()
    weather["pet"] = weather["pet"] if "pet" in weather else kit.evaporation.hargreaves(weather)
    drained = 365.25 * agro.water_balance(weather)["drainage"].mean().item()
    recharge = agro.indicators(weather, [], capacity=75)["winter_recharge"]
    assert drained > 200
    assert recharge.mean().item() == pytest.approx(drained, rel=0.1)
    assert ("Winter" in recharge.attrs["long_name"]) == (station == "Cauquenes")
