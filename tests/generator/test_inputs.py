import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.generator import fit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def sixteen_years(brussels):
    return brussels.loc["1990":]


@pytest.mark.parametrize("method", ["extended", "published"])
@pytest.mark.parametrize("names", ["pr", "pet", "tasmin pr", "tas pet pr"])
def test_any_subset_of_variables(sixteen_years, names, method):
    weather = sixteen_years.assign(tas=sixteen_years["tasmax"] - 4)[names.split()]
    means = fit(weather, method).simulate(16, None).mean().compute()
    assert list(means) == list(weather)
    np.testing.assert_allclose(means.to_dataarray(), weather.mean(), rtol=0.05)


def test_french_names_empty_years_and_foreign_columns(sixteen_years):
    weather = sixteen_years.set_axis(["Tn", "Tx", "RR", "ETP"], axis=1).loc["1990-03-05":]
    weather = weather.assign(ETP=np.nan, Tm=10.0, wind=3.0).reindex(pd.date_range("1985", "2010"))
    before = weather.copy()
    model = fit(weather)
    assert model.variables == ("tasmin", "tasmax", "pr")
    assert model.period == (pd.Timestamp("1990-03-05"), pd.Timestamp("2005-12-31"))
    assert model.simulate(1, None).indexes["time"].equals(pd.date_range(*model.period))
    pd.testing.assert_frame_equal(weather, before)


def test_a_station_in_kelvin_on_a_model_calendar_keeps_its_coordinates(sixteen_years, tmp_path):
    kelvin = xr.DataArray(sixteen_years["tasmax"] + 273.15, attrs={"units": "K"})
    weather = kelvin.to_dataset().convert_calendar("noleap")
    fit(weather.assign_coords(station="03060", name="<b>Vichy", alt=np.nan)).save(tmp_path / "m")
    model = kit.generator.load(tmp_path / "m")
    ensemble = model.simulate(8, None)
    assert ensemble["tasmax"].mean() == pytest.approx(sixteen_years["tasmax"].mean(), abs=0.3)
    assert ensemble["station"].item() == "03060"
    assert np.isnan(ensemble["alt"])
    assert "&lt;b&gt;Vichy" in model._repr_html_()


@pytest.mark.parametrize("method", ["extended", "published"])
def test_variables_that_never_overlap_are_fitted_apart(brussels, method):
    weather = brussels[["tasmax", "pr"]].copy()
    weather.loc["1991":, "pr"] = weather.loc[:"1990", "tasmax"] = np.nan
    means = fit(weather, method).simulate(16, None).where(weather.notna().to_xarray()).mean()
    np.testing.assert_allclose(means.to_dataarray(), weather.mean(), rtol=0.05)


@pytest.mark.filterwarnings("ignore::kit.DataWarning")
@pytest.mark.parametrize("method", ["extended", "published"])
def test_a_brief_variable_does_not_spoil_the_long_ones(brussels, method):
    late_pet = brussels[["tasmax"]].assign(pet=brussels["pet"].loc["2002":])
    ours, alone = (
        fit(w, method).simulate(4, None).compute() for w in (late_pet, late_pet[["tasmax"]])
    )
    assert np.isfinite(ours["pet"]).all()
    assert np.abs(ours["tasmax"] - alone["tasmax"]).max() < 0.01
    late_tasmax = brussels[["pr"]].assign(tasmax=brussels["tasmax"].loc["2002":])
    rain = fit(late_tasmax, method).simulate(8, "1985")["pr"]
    assert rain.mean() == pytest.approx(brussels["pr"].mean(), rel=0.1)


def test_predictors_that_never_overlap_each_other_are_not_refused(sixteen_years):
    weather = sixteen_years[["tasmin", "tasmax", "pet"]].copy()
    weather.loc["1998":, "tasmin"] = weather.loc[:"1997", "pet"] = np.nan
    with pytest.warns(kit.DataWarning, match="Fewer than 15"):
        assert fit(weather).variables == tuple(weather)
    table = kit.generator.select_terms(weather).query("variable == 'tasmax' and scheme == 'memory'")
    assert set(table["predictor"]) == {"tasmin", "tasmax"}
    assert "trend" not in set(table["part"])


@pytest.mark.filterwarnings("ignore:Fewer than 15")
def test_remote_temperatures_from_other_years_warn(brussels):
    gauge, remote = (
        part.to_xarray().expand_dims(station=[code])
        for code, part in enumerate((brussels.loc[:"1979", ["pr"]], brussels.loc["1980":"1983"]))
    )
    with pytest.warns(kit.DataWarning, match="shares only 0 days"):
        model = fit(gauge, temperatures=remote[["tasmax"]])
    assert kit.generator.fidelity(model, gauge, station=0, members=2).index[0][0] == "pr"


def test_short_records_warn_and_the_shortest_get_no_trend(brussels):
    with pytest.warns(kit.DataWarning, match=r"Fewer than 15 years .*Tn \(3.0\)"):
        model = fit(brussels.loc["2003":])
    late = model.simulate(16).sel(time=slice("2041", None)).mean().compute()
    np.testing.assert_allclose(
        late[list(brussels)].to_dataarray(), brussels.loc["2003":].mean(), rtol=0.06
    )


def test_a_variable_with_too_few_days_is_left_out(sixteen_years):
    weather = sixteen_years[["tasmax"]].assign(pet=sixteen_years["pet"].loc["2005"])
    with pytest.warns(kit.DataWarning, match="ETP has only 365 days"):
        assert fit(weather).variables == ("tasmax",)


@pytest.mark.filterwarnings("ignore::kit.DataWarning")
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda w: w.loc["2005"], "only 365 days"),
        (lambda w: w * np.nan, "every value is missing"),
        (lambda w: w[w.index.month != 2], "0 days in month 2"),
        (lambda w: w[["pr"]] * 0, "never changes"),
        (lambda w: w.iloc[::2].asfreq("D"), "follow other observed days"),
        (lambda w: w.assign(tasmax=w["tasmax"] + 273.15), "Check the units"),
        (lambda w: w.assign(pr=w["pr"].replace(0, -999)), "-999.*1990-01"),
        (lambda w: w.rename(columns={"tasmin": "tasmax", "tasmax": "tasmin"}), "swapped"),
        (lambda w: w[["pr"]].rename(columns={"pr": "wind"}), "at least one of"),
        (lambda w: w.reset_index(drop=True), "needs dates"),
        (lambda w: w.set_axis(pd.date_range("2000", periods=len(w), freq="h")), "Daily weather"),
        (lambda w: w.to_xarray().expand_dims(member=2), "select along"),
        (lambda w: w.to_numpy(), "must be a Dataset"),
    ],
)
def test_unusable_weather_is_explained(sixteen_years, spoil, message):
    with pytest.raises(kit.InputError, match=message):
        fit(spoil(sixteen_years))


@pytest.mark.parametrize(
    "arguments",
    [{"method": "best"}, {"variance_bound": 0.28}, {"terms": ["tasmin"]}, {"seed": None}],
)
def test_bad_arguments_are_named(sixteen_years, arguments):
    with pytest.raises(kit.InputError, match=next(iter(arguments))):
        fit(sixteen_years, **arguments)


def test_filled_values_are_not_learnt():
    network = kit.datasets.training_network(stations=4).weather[["pr"]]
    station = str(network["pr"].count("time").idxmin().item())
    filled = kit.gaps.fill_network(network).values.sel(station=station)
    assert filled["pr"].count() > network["pr"].sel(station=station).count()
    models = [fit(x).simulate(2, 1990) for x in (filled, network.sel(station=station))]
    np.testing.assert_array_equal(*(x["pr"] for x in models))
