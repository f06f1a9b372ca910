"""Calendars, units, time steps, forms of input, and what is refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from tests.bias.samples import network, weather


def in_model_units(site):
    run = site.to_xarray()
    for name in ("tasmin", "tasmax"):
        run[name] = (run[name] + 273.15).assign_attrs(units="K")
    return run.assign(pr=(run.pr / 86400).assign_attrs(units="kg m-2 s-1"))


@pytest.mark.parametrize("calendar", ["noleap", "360_day"])
@pytest.mark.parametrize("method", ["keep_mean", "mapping", "delta"])
def test_model_calendars_work_against_ordinary_observations(observed, modelled, calendar, method):
    time = xr.date_range("1981", "2001", calendar=calendar, use_cftime=True, inclusive="left")
    kept = np.linspace(0, len(modelled) - 1, len(time)).round().astype(int)
    model = modelled.iloc[kept].to_xarray().assign_coords(time=time)
    corrected = kit.bias.fit(observed, model).apply(model, method=method)
    assert corrected.indexes["time"].equals(model.indexes["time"])
    means = [
        each.tasmax.groupby("time.season").mean() for each in (corrected, observed.to_xarray())
    ]
    np.testing.assert_allclose(*means, atol=0.1)


def test_model_units_give_the_same_result(observed, modelled):
    expected = kit.bias.fit(observed, modelled).apply(modelled)
    model = in_model_units(modelled)
    corrected = kit.bias.fit(observed, model).apply(model)
    np.testing.assert_allclose(corrected.to_pandas(), expected, atol=1e-8)
    assert (corrected.tasmin.units, corrected.pr.units) == ("degC", "mm/d")


@pytest.mark.parametrize(
    ("name", "change"),
    [("tasmin", lambda x: x + 273.15), ("pr", lambda x: x / 86400), ("hurs", lambda x: x / 100)],
)
@pytest.mark.filterwarnings("ignore::kit.DataWarning")
def test_undeclared_units_that_plainly_differ_are_refused(observed, modelled, name, change):
    other = modelled.assign(**{name: change(modelled[name])})
    with pytest.raises(kit.InputError, match=f"{name} runs from .* plainly differ"):
        kit.bias.fit(observed, other)
    with pytest.raises(kit.InputError, match="plainly differ"):
        kit.bias.fit(observed, modelled).apply(other)


@pytest.mark.parametrize(
    ("first", "second", "alike"),
    [
        ("W/m2", "W m-2", True),
        ("m/s", "m s**-1", True),
        ("kg/kg", "1", True),
        ("percent", "%", True),
        ("hPa", "Pa", False),
        ("g/kg", "kg kg-1", False),
        ("km/h", "m s-1", False),
        ("0.1 m/s", "m/s", False),
    ],
)
def test_declared_units_of_unknown_variables_must_agree(observed, first, second, alike):
    pair = [observed.hurs.to_xarray().rename("x").assign_attrs(units=u) for u in (first, second)]
    if alike:
        assert kit.bias.fit(*pair, 1).apply(pair[1]).units == first
    else:
        with pytest.raises(kit.InputError, match="cannot convert"):
            kit.bias.fit(*pair, 1)


@pytest.mark.parametrize("units", [None, "mm", "kg m-2 s-1"])
@pytest.mark.parametrize("lazy", [False, True])
def test_sub_daily_input_is_aggregated_on_request(units, lazy):
    days = weather(1, years=4)
    steps = days.loc[days.index.repeat(4)]
    steps.index = pd.date_range("1981", periods=len(steps), freq="6h", name="time")
    steps["tasmin"] += np.tile([0, 1, 2, 3], len(days))
    steps["tasmax"] -= np.tile([3, 2, 0, 1], len(days))
    steps["pr"] *= np.tile([0, 0.5, 0.25, 0.25], len(days)) / (
        1 if units != "kg m-2 s-1" else 21600
    )
    model = steps.to_xarray().chunk(time=1001) if lazy else steps.to_xarray()
    model.pr.attrs = {"units": units} if units else {}
    ends = steps.index + pd.Timedelta(6, "h")
    model["time_bnds"] = ("time", "bound"), np.column_stack([steps.index, ends])
    with pytest.raises(kit.InputError, match="daily=True"):
        kit.bias.fit(days, model)
    correction = kit.bias.fit(days, model, 1, daily=True)
    np.testing.assert_allclose(correction.curves.modelled, correction.curves.observed, atol=1e-9)
    corrected = correction.apply(model.isel(time=slice(1, None))).to_pandas()
    assert corrected.iloc[0].isna().all()
    np.testing.assert_allclose(corrected[1:], days[1:], atol=1e-9)


def test_the_result_has_the_form_of_the_run_and_inputs_stay_untouched(observed, modelled):
    correction = kit.bias.fit(observed, modelled)
    expected = correction.apply(modelled)
    french = {"tasmin": "Tn", "tasmax": "Tx", "pr": "RR"}
    future = modelled.rename(columns=french).sample(frac=1, random_state=0).iloc[:, ::-1]
    future = future.tz_localize("Etc/GMT-1")
    before = future.copy()
    corrected = correction.apply(future)
    pd.testing.assert_frame_equal(future, before)
    assert corrected.index.equals(future.index)
    assert corrected.columns.equals(future.columns)
    np.testing.assert_array_equal(corrected.sort_index()["Tx"], expected.tasmax)
    assert correction.apply(modelled.to_xarray().astype("f4")).pr.dtype == np.float32


def test_variables_that_were_not_fitted_come_back_with_a_warning(observed, modelled):
    with pytest.warns(kit.DataWarning, match="not fitted on wind: returned uncorrected"):
        corrected = kit.bias.fit(observed, modelled).apply(modelled.assign(wind=3.0))
    assert (corrected.wind == 3).all()


def test_doubtful_reference_periods_are_reported(observed):
    with pytest.warns(kit.DataWarning, match="share no year"):
        kit.bias.fit(observed, weather(2, start=2011), 1)
    with pytest.warns(kit.DataWarning) as caught:
        kit.bias.fit(observed, observed, 1, period=("1981-05-01", "1982-02-28"))
    thin, unseen = (each.message.args[0] for each in caught)
    assert str(thin).startswith("Fewer than 60 days stand behind the curves of the site in MAM")
    assert "pour le site en MAM" in thin.text("fr")
    assert unseen.fields["months"] == (3, 4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"classes": 3}, "Choose from 1, 4"),
        ({"period": (2050, 2060)}, "from 1981-01-01 to 2000-12-31"),
        ({"period": "1981-2000"}, "two years or dates"),
        ({"seasons": {"a": [1, 2]}}, "exactly once"),
        ({"seasons": "month"}, "each season's months"),
        ({"bounds": {"snow": (0, 1)}}, "the variables are"),
        ({"bounds": {"pr": (1, 0)}}, "must increase"),
        ({"bounds": {"pr": 0}}, "cannot be 0"),
        ({"modelled": weather(2).add_prefix("x")}, "same name"),
        ({"modelled": weather(2).resample("MS").mean()}, "Daily series"),
        ({"modelled": weather(2) * np.nan}, "No site has both"),
        ({"modelled": weather(2).reset_index(drop=True)}, "needs dates"),
        ({"modelled": weather(2).to_xarray() + np.inf}, "infinite"),
        ({"modelled": network([1, 2], years=1)}, "cannot be matched"),
        ({"modelled": xr.DataArray([1.0])}, "no name"),
    ],
)
def test_bad_arguments_of_fit(observed, modelled, change, message):
    with pytest.raises(kit.InputError, match=message):
        kit.bias.fit(**{"observed": observed, "modelled": modelled} | change)


def test_bad_arguments_of_apply(observed, modelled):
    correction = kit.bias.fit(observed, modelled)
    with pytest.raises(kit.InputError, match="future lacks pr"):
        correction.apply(modelled.drop(columns="pr"))
    with pytest.raises(kit.InputError, match="'mapping', 'delta'"):
        correction.apply(modelled, method="qdm")
    with pytest.raises(kit.InputError, match="seed"):
        correction.apply(modelled, seed=-1)
    with pytest.raises(kit.InputError, match="no weather classes"):
        kit.bias.fit(observed, modelled, 1).classify(modelled)


def small_weather():
    days, rng = pd.date_range("2001", "2002-12-31", name="time"), np.random.default_rng(0)
    return pd.DataFrame({"tasmin": rng.normal(5, 3, 730), "pr": rng.gamma(1, 3, 730)}, days)


@pytest.mark.parametrize(("name", "code"), [("pr", -9), ("tasmin", -99.9), ("pr", 1e20)])
def test_a_code_for_gaps_is_not_taken_for_weather(name, code):
    sound, coded = small_weather(), small_weather()
    coded.loc["2001-03-03", name] = code
    with pytest.raises(kit.InputError, match=f"{name}.* holds"):
        kit.bias.fit(coded, sound, 1)
    with pytest.raises(kit.InputError, match="write gaps as NaN"):
        kit.bias.fit(sound, sound, 1).apply(coded)


def test_a_lone_model_cell_far_away_is_reported():
    here, there = (small_weather().to_xarray().assign_coords(lat=lat, lon=1) for lat in (52, 43))
    with pytest.warns(kit.DataWarning, match=r"far from the observations \(up to 1001 km"):
        kit.bias.fit(here, there, 1)
    with pytest.warns(kit.DataWarning, match="far from this run"):
        kit.bias.fit(here, here, 1).apply(there)


def test_diagnostics_explain_bad_months_seasons_and_names():
    weather = small_weather()
    assert kit.bias.correlations(weather, months=7).equals(weather[weather.index.month == 7].corr())
    with pytest.raises(kit.InputError, match="months must be numbers"):
        kit.bias.change_signal(weather, weather, months="JJA")
    with pytest.raises(kit.InputError, match="seasons must"):
        kit.bias.compare(weather, {"raw": weather}, seasons=["DJF"])
    with pytest.raises(kit.InputError, match="none of the observed variables"):
        kit.bias.compare(weather[["pr"]], {"raw": weather[["tasmin"]]})


def test_wind_matches_under_any_name_and_comes_back_in_the_models_unit(observed):
    wind = (observed.hurs / 20).to_xarray()
    station = (3.6 * wind).rename("Vent").assign_attrs(units="km/h")
    model = (2 * wind).rename("sfcWind").assign_attrs(units="m s-1")
    corrected = kit.bias.fit(station, model, 1).apply(model)
    assert (corrected.name, corrected.units) == ("sfcWind", "m s-1")
    np.testing.assert_allclose(corrected, wind, rtol=0.03)


def test_a_label_loses_the_unit_that_its_values_have_left(observed):
    model = (observed.tasmax + 275.15).rename("Tx (K)")
    corrected = kit.bias.fit(observed, model, 1).apply(model)
    assert corrected.name == "Tx"
    np.testing.assert_allclose(corrected, observed.tasmax, atol=1e-9)
