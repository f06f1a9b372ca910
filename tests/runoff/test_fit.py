import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit import runoff
from kit.core.origin import FILLED, with_origin
from kit.runoff._stores import Forcing
from tests.reference import catchments
from tests.runoff.stores import plain

DEPTH = "flow (mm/d)"
SAMPLES = Path(__file__).parents[1] / "samples"


def planted(*parameters):
    """Twelve years of Brussels without snow, whose flow a plain implementation makes."""
    weather = kit.datasets.station("brussels").loc["1994":, ["pr", "pet"]]
    forcing = Forcing(*(weather[[name]].to_numpy() for name in ("pr", "pet", "pet")))
    return weather.assign(**{DEPTH: plain(forcing, parameters)})


def test_planted_parameters_are_found():
    found = runoff.fit(planted(420, -1.5, 130, 2.4, 0, 0), structure="GR4J")
    values = found.parameters.iloc[0, 1:].tolist()
    assert values == pytest.approx([420, -1.5, 130, 2.4], rel=0.1)
    assert (found.validation["KGE"] > 0.98).all()


def test_gr6j_is_chosen_for_a_river_that_it_made():
    found = runoff.fit(planted(200, -0.3, 20, 1.5, 0.3, 25))
    assert found.parameters["structure"].item() == "GR6J"


def test_the_snow_of_the_example_is_found():
    found = runoff.fit(kit.datasets.training_catchment(), structure="GR4J").parameters.iloc[0]
    assert found["melt_factor"] == pytest.approx(4, abs=1)
    assert abs(found["temperature_shift"]) < 0.7


def test_validation_sees_a_change_in_the_years_left_out():
    record = planted(420, -1.5, 130, 2.4, 0, 0)
    record.loc["2000-06":, DEPTH] *= 0.8
    bias = runoff.fit(record, structure="GR4J").validation["bias (%)"]
    assert bias[["second half", "first half"]].tolist() == pytest.approx([25, -20], abs=3)


def test_a_depth_needs_no_area_and_stays_a_depth(catchment, model):
    depth = catchment.drop(columns="flow").assign(**{"Q (mm/j)": catchment["flow"] * 86.4 / 400})
    flow = runoff.fit(depth, structure="GR4J").simulate(catchment)["flow"]
    volume = model.simulate(catchment)["flow"]
    assert (flow.attrs["units"], volume.attrs["units"]) == ("mm/d", "m3 s-1")
    np.testing.assert_allclose(flow * 400 / 86.4, volume, rtol=0.05)
    assert float(volume.mean()) == pytest.approx(catchment["flow"].mean(), rel=0.01)


def test_filled_flows_are_skipped_like_gaps(catchment):
    is_lost = catchment.index.year == 1999
    gappy = catchment.assign(flow=catchment["flow"].mask(is_lost))
    origin = pd.DataFrame(0, catchment.index, catchment.columns).assign(flow=FILLED * is_lost)
    filled = with_origin(gappy.fillna(300), origin)
    first, second = (runoff.fit(x, structure="GR4J") for x in (gappy, filled))
    pd.testing.assert_frame_equal(first.parameters, second.parameters)


def test_flows_after_a_gap_in_the_rain_do_not_mislead_the_fit():
    record = planted(420, -1.5, 130, 2.4, 0, 0)
    record.loc["1998-06":"1999-02", "pr"] = np.nan
    assert (runoff.fit(record, structure="GR4J").validation["KGE"] > 0.97).all()


@pytest.mark.parametrize(
    ("change", "settings", "cause"),
    [
        (lambda x: x.loc["2001":], {}, "4.0 years of measured flows"),
        (lambda x: x.assign(pr=np.nan), {}, "0.0 years"),
        (lambda x: x, {"area": 40}, "Check the area"),
        (lambda x: x.assign(flow=x["flow"] / 1000), {}, "too little"),
        (lambda x: x.assign(flow=8.0), {}, "never changes"),
        (lambda x: pd.DataFrame(dict(x)), {}, "needs the catchment's area"),
        (lambda x: x[["pr", "flow"]], {}, "PET or temperatures"),
        (lambda x: pd.DataFrame(dict(x.drop(columns="pet"))), {"area": 400}, "give lat="),
        (lambda x: x.drop(columns="flow"), {}, "lacks flow"),
        (lambda x: x.drop(columns="flow").assign(**{DEPTH: -999.0}), {}, "negative"),
        (lambda x: x, {"structure": "HBV"}, "GR4J"),
    ],
)
def test_refusals_give_their_reason(catchment, change, settings, cause):
    with pytest.raises(kit.InputError, match=cause):
        runoff.fit(change(catchment), **settings)


def test_several_catchments_fit_as_each_would_alone(catchment, model):
    sites = [catchment.to_xarray(), catchment.assign(flow=catchment["flow"] / 4).to_xarray()]
    network = xr.concat(sites, pd.Index(["big", "small"], name="station"))
    network.coords.update({"area": ("station", [400, 100]), "lat": catchment.attrs["lat"]})
    both = runoff.fit(network, structure="GR4J")
    pd.testing.assert_frame_equal(both.validation.loc["big"], model.validation)
    flow = both.simulate(network.isel(station=[1, 0]))["flow"]
    assert flow.dims[1:] == ("station",)
    np.testing.assert_allclose(flow.sel(station="small") * 4, flow.sel(station="big"), rtol=1e-4)
    assert both.change(network, 1996, 2003).index.names == ["station", "indicator"]
    with pytest.raises(kit.InputError, match="no station small"):
        both.simulate(network.sel(station="big"))
    with pytest.raises(kit.InputError, match="an area each"):
        runoff.fit(network, 400)
    with pytest.raises(kit.InputError, match="small: The river carries"):
        runoff.fit(network.assign_coords(area=("station", [400, 5])), structure="GR4J")


def test_a_saved_model_gives_the_same_answers(catchment, model, tmp_path):
    model.save(tmp_path / "river.json")
    loaded = runoff.load(tmp_path / "river.json")
    xr.testing.assert_identical(loaded.simulate(catchment), model.simulate(catchment))
    pd.testing.assert_frame_equal(*(x.change(catchment, 1996, 2003) for x in (loaded, model)))


def test_version_1_opens():
    catchment = kit.datasets.training_catchment()
    flow = runoff.load(SAMPLES / "river_model_v1.json").simulate(catchment)["flow"]
    assert runoff.kge(flow, catchment["flow"]) > 0.93


@pytest.mark.parametrize(
    "damage",
    [
        lambda x: x.pop("inputs"),
        lambda x: x.update(calibrations=[]),
        lambda x: x.update(start_months=[0, 1]),
        lambda x: x["calibrations"][0]["parameters"].__setitem__(3, 1e9),
        lambda x: x["calibrations"][0]["observed"].pop(),
        lambda x: x["inputs"].update(normals=None),
    ],
)
def test_a_damaged_file_is_refused_by_name(damage, tmp_path):
    saved = json.loads((SAMPLES / "river_model_v1.json").read_text())
    damage(saved["catchments"][0])
    (tmp_path / "river.json").write_text(json.dumps(saved))
    with pytest.raises(kit.InputError, match=r"river\.json is damaged"):
        runoff.load(tmp_path / "river.json")


@pytest.mark.slow
@pytest.mark.usefixtures("reference")
def test_the_dwindling_bingham_gets_no_sentence():
    record = catchments()["Bingham"]
    answer = runoff.fit(record).change(record, 1980, 2000)
    assert answer["change"].isna().all()
    assert answer["sentence"].str.contains("says nothing of the future").all()
