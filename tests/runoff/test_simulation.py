from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import runoff


@pytest.fixture(scope="module")
def ensemble():
    generator = kit.generator.fit(kit.datasets.training_catchment())
    return generator.simulate(40, end=2030, chunk_members=16, progress=False)


def test_lazy_weather_gives_a_lazy_flow_that_chunks_do_not_change(model, ensemble):
    flow = model.simulate(ensemble)["flow"]
    assert flow.chunks == ensemble["pr"].chunks
    some = ensemble.isel(member=slice(20, 30)).compute().transpose("member", "time")
    np.testing.assert_allclose(model.simulate(some)["flow"], flow[:, 20:30], rtol=1e-4)


def test_members_carry_the_doubt_on_the_parameters(catchment, model):
    alike = catchment.to_xarray().expand_dims(member=range(18))
    flow = model.simulate(alike)["flow"]
    assert len(np.unique(flow.max("time"))) == 9
    assert np.ptp(flow.mean("time").values) < 0.02 * flow.mean()
    sure = model.simulate(alike, parameter_uncertainty=False)["flow"]
    np.testing.assert_allclose(sure[:, 5], model.simulate(catchment)["flow"], rtol=1e-4)


def test_a_gap_costs_weeks_and_what_follows_is_right(catchment, model):
    gappy = catchment.copy()
    gappy.loc["1999-03-01":"1999-03-05", "pr"] = np.nan
    flow, truth = (model.simulate(x)["flow"].to_series() for x in (gappy, catchment))
    assert flow["1999-03-01":"1999-03-10"].isna().all()
    assert flow.isna().sum() < 200
    np.testing.assert_allclose(flow.fillna(truth), truth, rtol=0.1)


def test_weather_without_the_fits_pet_gets_oudins_scaled_to_it(catchment, model):
    bare = catchment.drop(columns="pet")
    by_month = model.stores(bare)["pet"].groupby(catchment.index.month).mean()
    np.testing.assert_allclose(
        by_month, catchment["pet"].groupby(catchment.index.month).mean(), 1e-4
    )
    assert (
        model.stores(bare.assign(tasmax=bare["tasmax"] + 4))["pet"].mean() > 1.1 * by_month.mean()
    )


def test_a_fit_on_oudins_pet_never_takes_another(catchment):
    bare = catchment.drop(columns="pet")
    used = runoff.fit(bare, structure="GR4J").stores(catchment)["pet"]
    np.testing.assert_allclose(used, kit.evaporation.oudin(bare), atol=1e-5)


def test_a_pet_by_another_formula_is_not_mistaken_for_the_fits(catchment):
    weather = catchment.to_xarray().assign_coords(lat=50.8, area=400)
    fitted = runoff.fit(weather.assign(pet=kit.evaporation.hargreaves(weather)), structure="GR4J")
    other = weather.assign(pet=kit.evaporation.fao56(weather, alt=0))
    xr.testing.assert_equal(fitted.simulate(other), fitted.simulate(weather.drop_vars("pet")))


def test_a_named_pet_is_not_taken_for_the_unnamed_one_of_the_fit(catchment, model):
    weather = catchment.to_xarray().assign_coords(lat=50.8).drop_vars("pet")
    other = weather.assign(pet=kit.evaporation.hargreaves(weather))
    xr.testing.assert_equal(model.simulate(other), model.simulate(weather))


def test_weather_that_the_model_cannot_use_is_refused(catchment, model):
    with pytest.raises(kit.InputError, match="fitted with tasmin, tasmax"):
        model.simulate(catchment.drop(columns="tasmin"))
    with pytest.raises(kit.InputError, match="a year of weather"):
        model.simulate(catchment.iloc[:200])
    with pytest.raises(kit.InputError, match="X4 must be"):
        model.stores(catchment, X4=0)


def test_a_models_calendar_is_kept(catchment, model):
    weather = catchment.to_xarray().rename({catchment.index.name: "time"})
    run = weather.convert_calendar("360_day", align_on="year").expand_dims(model=["a", "b"])
    answer = model.change(run, 1996, 2003)
    assert model.simulate(run)["time"].dt.calendar == "360_day"
    assert answer.loc["mean_flow", "models"] == 2


def test_yearly_figures_equal_plain_ones(catchment, model):
    flow = model.simulate(catchment)["flow"].to_series().astype(float)
    yearly = model.indicators(catchment, threshold=2).sel(year=2000)
    plain = {
        "mean_flow": flow["2000"].mean(),
        "maximum": flow["1999-09":"2000-08"].max(),
        "QMNA": flow["2000"].resample("MS").mean().min(),
        "VCN10": flow.rolling(10).mean()["2000"].min(),
        "low_days": (flow["2000"] <= 2).sum(),
        "flow_02": flow["2000-02"].mean(),
    }
    assert {key: float(yearly[key]) for key in plain} == pytest.approx(plain, rel=1e-4)


def test_low_water_at_new_year_stays_in_one_year(catchment, model):
    moved = runoff.Model((replace(model._catchments[0], start_months=(1, 7)),), False)
    months = moved.simulate(catchment)["flow"].to_series().resample("MS").mean()
    found = moved.indicators(catchment)["QMNA"].sel(year=2000)
    assert float(found) == pytest.approx(months["1999-07":"2000-06"].min(), rel=1e-4)


def test_the_answer_finds_a_planted_drying(model):
    """Members are shuffled years, whose rain falls by a fifth from 1960 to 2040."""
    catchment = kit.datasets.training_catchment()
    years = [x.to_numpy()[:365] for _, x in catchment.groupby(catchment.index.year)]
    drawn = np.array(years)[np.random.default_rng(0).integers(len(years), size=(60, 121))]
    time = xr.date_range("1940", periods=121 * 365, calendar="noleap", use_cftime=True)
    values = xr.DataArray(drawn.reshape(60, len(time), -1), dims=("member", "time", "name"))
    weather = values.assign_coords(time=time, name=list(catchment)).to_dataset("name")
    weather["pr"] = weather["pr"] * (1 - 0.2 * (weather["time"].dt.year - 1960) / 80)
    answer = model.change(weather, 1960, 2040)
    yearly = model.indicators(weather)
    for column, year in (("before", 1960), ("after", 2040)):
        near = yearly.sel(year=slice(year - 5, year + 5))
        counted = [
            near["mean_flow"].mean(),
            near["maximum"].quantile(0.9),
            near["QMNA"].quantile(0.2),
        ]
        found = answer.loc[["mean_flow", "flood_10", "QMNA5"], column]
        assert found.tolist() == pytest.approx(list(map(float, counted)), rel=0.1)
    assert answer.loc["mean_flow", "high"] < 0 < answer.loc["low_days", "change"]
    assert answer.loc["mean_flow", "sentence"].startswith("Mean flow: ")


def test_generated_levels_start_from_those_of_the_record(catchment, model, ensemble):
    flow = catchment["flow"].iloc[365:]
    flood = kit.frequency.fit(kit.frequency.annual_maxima(flow), "gumbel").return_level(10)
    plain = [flood, kit.frequency.low_flows(flow).summary.loc["QMNA5", "value"]]
    found = model.change(ensemble, 2000, 2030).loc[["flood_10", "QMNA5"], "before"]
    assert found.tolist() == pytest.approx(plain, rel=0.08)


def test_the_range_is_wider_than_the_climates_alone(model, ensemble):
    alone = kit.agro.change(model.indicators(ensemble)["mean_flow"], 1990, 2030).iloc[0]
    whole = model.change(ensemble, 1990, 2030, language="fr").loc["mean_flow"]
    assert whole["low"] < alone["low"] < whole["change"] == alone["change"] < whole["high"]
    assert whole["sentence"].startswith("Débit moyen")


def test_a_depth_of_flow_is_told_in_french_units(catchment):
    depths = catchment.assign(flow=catchment["flow"] / 5).rename(columns={"flow": "flow (mm/d)"})
    depths.attrs = {"lat": 50.8}
    model = kit.runoff.fit(depths, structure="GR4J")
    answer = model.change(depths, 1997, 2003, language="fr")
    told = " ".join([*answer["name"], *answer["sentence"]])
    assert "mm/j" in answer.loc["low_days", "name"]
    assert "mm/j" in answer.loc["mean_flow", "sentence"]
    assert "mm/d" not in told
    assert kit.plots.runoff.regime(answer, language="fr").yaxis[0].axis_label == "mm/j"


@pytest.mark.parametrize(
    ("score", "value", "kept"), [(0, 0.3, 0), (3, 120, 16), (4, -60, 14), (4, 30, 17)]
)
def test_what_the_model_misses_on_unseen_years_gets_no_sentence(
    catchment, model, score, value, kept
):
    scores = model._catchments[0].scores.copy()
    scores[1, score] = value
    poor = runoff.Model((replace(model._catchments[0], scores=scores),), False)
    answer = poor.change(catchment, 1996, 2003)
    assert answer["change"].count() == kept
    assert answer["sentence"].str.contains("2003").sum() == kept


def test_the_widgets_button_raises_the_skill(catchment):
    widget = kit.widgets.RiverExplorer(catchment)

    def skill():
        return float(widget.message.split("KGE is ")[1][:4])

    assert skill() < 0.8
    widget.controls["best"].click()
    assert skill() > 0.93


@pytest.mark.slow
def test_a_cluster_gives_the_same_figures(model, ensemble):
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, dashboard_address=None):
        there = model.indicators(ensemble)
    xr.testing.assert_identical(there, model.indicators(ensemble))


def test_kge_follows_its_formula():
    rng = np.random.default_rng(0)
    seen = pd.Series(rng.gamma(2, 2, 500))
    flows = (0.8 * seen + rng.gamma(1, 1, 500)).mask(seen.index < 20)
    kept = seen[20:]
    parts = flows.corr(kept), flows.std() / kept.std(), flows.mean() / kept.mean()
    assert runoff.kge(flows, seen) == pytest.approx(1 - np.linalg.norm(np.subtract(parts, 1)))
