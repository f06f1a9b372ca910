"""What holds whatever the method."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import kit

METHODS = ["regression", "pca", "expectation"]
pytestmark = pytest.mark.filterwarnings("ignore::kit.DataWarning", "error::RuntimeWarning")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("variable", ["Tx", "RR", "flow"])
@given(
    seed=st.integers(0, 10**6),
    rows=st.integers(1, 60),
    stations=st.integers(1, 6),
    missing=st.sampled_from([0, 0.1, 0.4, 0.8, 1]),
)
def test_observations_stay_and_estimates_are_marked(
    method, variable, seed, rows, stations, missing
):
    rng = np.random.default_rng(seed)
    values = rng.normal(0, 2, (rows, 1)) + rng.normal(0, 1, (rows, stations))
    values = np.maximum(values, 0).round() * rng.choice([0, 1, 1, 1], stations)
    values[:, -1] = values[:, 0] if seed % 3 == 0 else values[:, -1]
    table = pd.DataFrame(values).mask(rng.random(values.shape) < missing).rename(columns=str)
    before = table.copy()
    result = kit.gaps.fill(table, variable, method)
    assert table.equals(before)
    assert result.values.mask(result.filled).equals(table)
    assert result.filled.equals(table.isna() & result.values.notna())
    assert (result.summary[["observed", "filled", "left"]].sum(axis=1) == rows).all()
    assert ((result.summary["why"] != "") == (result.summary["left"] > 0)).all()
    assert variable == "Tx" or not (result.values < 0).any(axis=None)


@pytest.mark.parametrize("method", METHODS)
def test_the_summary_says_why_values_are_left(heat, method):
    heat["F"] = heat.iloc[10:13] = heat.iloc[50:60, 0] = np.nan
    result = kit.gaps.fill(heat, "Tx", method)
    assert result.summary.loc["A"].tolist() == [1448, 10, 3, "3 with no station observed"]
    assert result.summary.loc["F"].tolist() == [0, 0, 1461, "never observed"]
    assert "10 values filled, 1,476 left missing" in repr(result)


@pytest.mark.parametrize("method", METHODS)
def test_row_order_does_not_matter(heat, method):
    heat.iloc[200:400, 0] = np.nan
    shuffled = heat.sample(frac=1, random_state=0)
    expected = kit.gaps.fill(heat, "Tx", method).values.loc[shuffled.index]
    pd.testing.assert_frame_equal(kit.gaps.fill(shuffled, "Tx", method).values, expected)


def test_stations_and_extend_limit_what_is_filled(heat):
    heat.iloc[:30, :2] = heat.iloc[100:105, :2] = np.nan
    result = kit.gaps.fill(heat, "Tx", stations=["A"], extend=False)
    assert result.summary["filled"].tolist() == [5, 0, 0, 0, 0, 0]
    assert result.summary.loc["A", "why"] == "30 not asked for"


def test_a_data_array_in_kelvin(heat):
    heat.iloc[:30, 0] = np.nan
    array = xr.DataArray(heat + 273.15, name="tasmax", attrs={"units": "K"})
    np.testing.assert_allclose(kit.gaps.fill(array, "Tx").values, kit.gaps.fill(heat, "Tx").values)


def test_a_long_rebuild_from_a_short_record_warns(heat):
    heat.iloc[100:, 0] = np.nan
    with pytest.warns(kit.DataWarning, match="less than a year of observations of Tx at A"):
        kit.gaps.fill(heat, "Tx")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "kriging"}, "Choose from 'regression'"),
        ({"components": 2}, "has no setting components"),
        ({"neighbours": 0}, "neighbours must be at least 1"),
        ({"rain": "log"}, "is for rain"),
        ({"stations": ["Z"]}, "'Z' is not known"),
        ({"method": "expectation", "threshold": 80}, "threshold must be"),
    ],
)
def test_bad_arguments(heat, arguments, message):
    with pytest.raises(kit.InputError, match=message):
        kit.gaps.fill(heat, "Tx", **arguments)


def test_gap_codes_are_refused(heat):
    heat.iloc[3, 1] = -999
    with pytest.raises(kit.InputError, match="at B holds -999"):
        kit.gaps.fill(heat, "Tx")


def test_a_network_keeps_tn_below_tx_by_moving_estimates_only(heat):
    heat = heat.rename_axis(columns="station")
    low, high = heat - 0.1, heat + 0.1
    low.iloc[:200, 0] = high.iloc[100:300, 0] = np.nan
    low.iloc[500, 1] = high.iloc[500, 1] + 1  # a wrong observation is not ours to change
    low["C"] -= np.random.default_rng(0).uniform(0, 1, len(low))
    middle = heat.mask(low.isna() | high.isna())
    weather = xr.Dataset({"Tn": low, "Tx": high, "tas": middle, "code": heat * 0})
    weather = weather.assign_coords(alt=("station", np.arange(6)))
    result = kit.gaps.fill_network(weather, rain="log", neighbours=2)
    values = result.values.sel(station="A")
    assert ((values.tasmin <= values.tas) & (values.tas <= values.tasmax)).all()
    assert result.summary.loc[("tasmin", "A"), "adjusted"] > 0
    for name, table in {"tasmin": low, "tasmax": high, "tas": middle}.items():
        np.testing.assert_array_equal(result.values[name].where(~result.filled[name]), table)
    assert result.values["code"].variable.equals(weather["code"].variable)
    assert "Network: 700 values filled" in repr(result)


def test_a_network_needs_stations():
    with pytest.raises(kit.InputError, match="time, station"):
        kit.gaps.fill_network(kit.datasets.station("tunis"))


def test_paris_whose_stations_open_and_close(reference):
    file = reference / "meteofrance" / "Q_75_previous-1950-2024_RR-T-Vent.csv.gz"
    rows = pd.read_csv(file, sep=";", usecols=["NUM_POSTE", "AAAAMMJJ", "TX"])
    table = rows.pivot(index="AAAAMMJJ", columns="NUM_POSTE", values="TX").rename(columns=str)
    table.index = pd.to_datetime(table.index.astype(str))
    values = kit.gaps.fill(table, "Tx").values
    assert values.isna().all().equals(table.isna().all())
    assert values.dropna(axis=1, how="all").notna().all(axis=None)
    assert values.sub(table["75114001"], axis=0).std().max() < 1.5


@pytest.mark.parametrize("method", ["regression", "pca", "expectation"])
def test_expected_errors_are_those_of_the_planted_noise(method):
    rng = np.random.default_rng(0)
    days = pd.date_range("2001", periods=4000)
    truth = pd.DataFrame(rng.normal(10, 6, (4000, 1)) + rng.normal(0, 0.1, (4000, 8)), days)
    truth[0] += rng.normal(0, 0.7, 4000)
    table = truth.copy()
    table.iloc[1000:1400, 0] = np.nan
    result = kit.gaps.fill(table, "Tx", method, **({"components": 1} if method == "pca" else {}))
    assert result.errors.notna().equals(result.filled)
    assert result.accuracy.loc["0", "error"] == pytest.approx(0.7, rel=0.15)
    assert result.accuracy.loc["0", "error_of_mean"] == pytest.approx(0.7 / 20, rel=0.6)


def test_a_summit_that_is_wetter_in_winter_keeps_its_winter_total():
    rain = kit.datasets.station("brussels")["pr"]
    noise = np.random.default_rng(0).lognormal(0, 0.3, (len(rain), 5))
    truth = pd.DataFrame(noise * rain.to_numpy()[:, None], rain.index, list("abcde"))
    truth["a"] *= 2 + np.cos(2 * np.pi * (rain.index.day_of_year - 15) / 365.25)
    winter = slice("1994-12", "1995-02")
    table = truth.copy()
    table.loc[winter, "a"] = np.nan
    total = kit.gaps.fill(table, "pr").values.loc[winter, "a"].sum()
    assert total == pytest.approx(truth.loc[winter, "a"].sum(), rel=0.12)  # a third short by year
