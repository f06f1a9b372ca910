"""Every public method that takes weather, a table or a sample: one line each.

The key is its name, the kind of data, and their variable unless they are weather. The function
returns whatever should not depend on the form of the data.
"""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr

import kit
from kit import (
    agro, bias, cascade, evaporation, frequency, gaps, generator, homogeneity, joint, multifractal,
    pca, plots, quality, regression, runoff, spatial, widgets,
)
from kit.cascade._record import read_record
from kit.core.weather import as_weather
from tests.inputs.forms import clean, truth
from tests.study.outputs import no_documents

SITE, NETWORK = clean("site", None), truth()
MODELLED = SITE[["tasmin", "tasmax", "pr"]].roll(time=365) * 1.25
LAT, EDGES = float(SITE["lat"]), {code: [0, 50, 5000] for code in "abcdefgh"}
OUTLINE = [(-1.5, 44.5), (0.5, 44.5), (0.5, 46.5), (-1.5, 46.5)]
VARIOGRAM = spatial.VariogramModel("spherical", 80, 1)


@cache
def model():
    return generator.fit(SITE[["tasmin", "tasmax", "pr"]])


@cache
def correction():
    return bias.fit(SITE, MODELLED)


@cache
def fine():
    return cascade.downscale(clean("grid", "pr")["pr"].fillna(1), levels=1).compute()


@cache
def rain_model():
    return cascade.load(Path(__file__).parents[1] / "samples" / "rain_model_gauges_v1.json")


@cache
def river_model():
    return runoff.load(Path(__file__).parents[1] / "samples" / "river_model_v1.json")


def written(write, data, read):
    with tempfile.TemporaryDirectory() as folder:
        write(data, Path(folder, "a.csv"))
        return read(Path(folder, "a.csv"))


def with_sunshine(site):
    if not isinstance(site, xr.Dataset):
        return site.assign(Sunshine=site.iloc[:, 0] * 0 + 4)
    some = site[next(iter(site))]
    return site.assign(Sunshine=(some.dims, np.full(some.shape, 4.0)))


def studied(data):
    with tempfile.TemporaryDirectory() as folder, no_documents():
        settings = {"members": 10, "min_years": 4, "baseline": 2002, "horizon": 2012}
        return kit.study.run(data, folder, stations=["a"], progress=False, **settings).cleaned.load()


METHODS = {
    "agro.change sample pr": lambda x: agro.change(x, 1975, 1995)["change"],
    "agro.statistics sample pr": lambda x: agro.statistics(x, window=5),
    "agro.indicators site": lambda x: agro.indicators(x, ["Pr03"], capacity=75),
    "agro.water_balance site": lambda x: agro.water_balance(x, 75),
    "bias.Correction.apply site": lambda x: as_weather(correction().apply(x))["tasmax"],
    "bias.Correction.classify site": lambda x: correction().classify(x)["weather_class"].sum(),
    "bias.Correction.frequencies site": lambda x: correction().frequencies(x),
    "bias.at_site site": lambda x: bias.at_site(x, MODELLED),
    "bias.change_signal site": lambda x: bias.change_signal(x, MODELLED),
    "bias.compare site": lambda x: bias.compare(x, {"run": MODELLED}),
    "bias.correlations site": lambda x: bias.correlations(x).loc["tasmin", "pr"],
    "bias.fit site": lambda x: bias.fit(x, MODELLED, 1).curves,
    "bias.spells site": bias.spells,
    "bias.validate site": lambda x: bias.validate(x, MODELLED[["tasmax", "pr"]]),
    "cascade.at_gauges network": lambda x: cascade.at_gauges(fine(), x),
    "cascade.catchment_mean grid pr": lambda x: cascade.catchment_mean(x, OUTLINE),
    "cascade.compare table pr": lambda x: cascade.compare(fine(), x).observed,
    "cascade.downscale grid pr": lambda x: cascade.downscale(x, levels=1).sum(),
    # A fit takes seconds, so the forms go through its intake alone.
    "cascade.fit network": lambda x: (lambda r: [r.steps, r.network.distances()])(read_record(x, None)),
    "cascade.fit series pr": lambda x: read_record(x, None).steps,
    "cascade.RainModel.disaggregate series pr": lambda x: rain_model().disaggregate(x, "12h").sum(),
    "cascade.RainModel.downscale grid pr": lambda x: rain_model().downscale(x, levels=1).sum(),
    "cascade.refine sample pr": lambda x: cascade.refine(x, 1.2, 0.1, levels=2) / np.nanmean(cascade.refine(x, 1.2, 0.1, levels=2)),
    "evaporation.exponential_reserve site": lambda x: evaporation.exponential_reserve(x, 100)["aet"],
    "evaporation.fao56 site": lambda x: evaporation.fao56(x, LAT, alt=0),
    "evaporation.hargreaves network": evaporation.hargreaves,
    "evaporation.hargreaves site": lambda x: evaporation.hargreaves(x, LAT),
    "evaporation.oudin site": lambda x: evaporation.oudin(x, LAT),
    "evaporation.penman site": lambda x: evaporation.penman(with_sunshine(x), LAT, alt=0),
    "frequency.annual_maxima table flow": frequency.annual_maxima,
    "frequency.annual_minima table flow": lambda x: frequency.annual_minima(x, 3),
    "frequency.compare sample flow": lambda x: frequency.compare(x, ["gumbel"]),
    "frequency.fit sample flow": lambda x: frequency.fit(x, "gumbel").return_level(100),
    "frequency.fit_peaks series flow": lambda x: frequency.fit_peaks(x, 120).return_level(10),
    "frequency.gradex series flow": lambda x: frequency.gradex(x, SITE["pr"], area=500, start_month=1).return_level(100),
    "frequency.idf series pr": lambda x: frequency.idf(x).summary,
    "frequency.low_flows series flow": lambda x: frequency.low_flows(x).summary,
    "frequency.peaks series flow": lambda x: frequency.peaks(x, 120),
    "frequency.trend sample flow": lambda x: frequency.trend(x).p_value,
    "gaps.asymmetric_correlation table flow": gaps.asymmetric_correlation,
    "gaps.conditional_expectation table flow": lambda x: gaps.conditional_expectation(x, "a", "b", nevd=20).expectation,
    "gaps.cross_validate table tasmax": lambda x: gaps.cross_validate(x, "Tx", ["regression"], stations="a").scores,
    "gaps.fill table pr": lambda x: gaps.fill(x, "RR").values,
    "gaps.fill_network network": lambda x: gaps.fill_network(x).values[["tasmax", "pr"]],
    "generator.fidelity site": lambda x: generator.fidelity(model(), x, members=2),
    "generator.fit site": lambda x: generator.fit(x).summary,
    "generator.hindcast decades": lambda x: generator.hindcast(x, station="a", step=99, members=10),
    "generator.peel site": lambda x: generator.peel(x, "Tx"),
    "generator.rank_remote_stations network": lambda x: generator.rank_remote_stations(x, "a"),
    "generator.regional_rain_trend decades": generator.regional_rain_trend,
    "generator.select_terms site": generator.select_terms,
    "generator.slope_change sample tasmax": lambda x: generator.slope_change(x).after,
    "generator.three_way_check site": lambda x: generator.three_way_check(model(), x, "Tx", 22, members=2),
    "generator.variance_bound decades": lambda x: generator.variance_bound(x, steady=["a"]),
    "generator.yearly network": generator.yearly,
    "homogeneity.compare series tasmax": lambda x: homogeneity.compare(x, NETWORK["tasmax"].sel(station="b"), "Tx").cumulated,
    "homogeneity.homogenise table pr": lambda x: homogeneity.homogenise(x, "pr").values,
    "homogeneity.homogenise_weather network": lambda x: homogeneity.homogenise_weather(x).values[["tasmax", "pr"]],
    "homogeneity.variance_categories table tasmax": lambda x: homogeneity.variance_categories(x, "Tx", reference_stations=list("bcd")),
    "io.write_stations network": lambda x: written(kit.io.write_stations, x, kit.io.read_stations)[["tasmax", "pr"]],
    "io.write_table table flow": lambda x: written(kit.io.write_table, x, kit.io.read_table),
    "joint.fit table flow": lambda x: joint.fit(x, EDGES).probabilities.sort_values().to_numpy(),
    "joint.flood_edges table flow": lambda x: joint.flood_edges(x, return_periods=[2]),
    "joint.flood_levels table flow": lambda x: joint.flood_levels(x, 5),
    "joint.flood_record table flow": lambda x: joint.flood_record(x).peaks,
    "joint.Question.matches table flow": lambda x: joint.above({"b": 60, "c": 60}).matches(x).sum(),
    "joint.thinning table flow": lambda x: joint.thinning(x, EDGES, orders=1),
    "multifractal.box_counting series pr": lambda x: multifractal.box_counting(x).summary,
    "multifractal.dtm series pr": lambda x: multifractal.dtm(x).summary,
    "multifractal.dtm_by_station table pr": multifractal.dtm_by_station,
    "multifractal.grid_gauges table pr": lambda x: multifractal.grid_gauges(x, NETWORK, size=2),
    "multifractal.pdms series pr": lambda x: multifractal.pdms(x).summary,
    "multifractal.spectrum series pr": lambda x: multifractal.spectrum(x).beta,
    "multifractal.trace_moments series pr": lambda x: multifractal.trace_moments(x).summary,
    "pca.PCA.project table flow": lambda x: pca.fit(NETWORK["flow"]).project(x).std(),
    "pca.fit table flow": lambda x: pca.fit(x).means,
    "quality.availability network": lambda x: quality.availability(x).summary,
    "quality.flag table tasmax": lambda x: quality.flag(x, "Tx").remove(),
    "quality.select site": lambda x: quality.select(x, min_years=2).summary,
    "regression.Regression.predict table flow": lambda x: regression.fit(NETWORK["flow"], "b").predict(x).mean(),
    "regression.fit table flow": lambda x: regression.fit(x, "a").intercept,
    "runoff.Model.change site": lambda x: river_model().change(x, 2002, 2005)["units"].size,
    "runoff.Model.indicators site": lambda x: river_model().indicators(x)["maximum"],
    "runoff.Model.simulate site": lambda x: river_model().simulate(x),
    "runoff.Model.stores site": lambda x: river_model().stores(x),
    "runoff.fit site": lambda x: runoff.as_catchment(x, 3000)[["pr", "depth"]],  # its intake
    "spatial.catchment_rain table pr": lambda x: spatial.catchment_rain(NETWORK, x, OUTLINE),
    "spatial.krige network": lambda x: spatial.krige(x, "alt", VARIOGRAM).validation,
    "spatial.thiessen table pr": lambda x: spatial.thiessen(NETWORK, x, 2),
    "spatial.variogram network": lambda x: spatial.variogram(x, "alt").summary,
}
SLOW_METHODS = {
    "plots.bias.quantiles site": lambda x: plots.bias.quantiles(x, {"run": MODELLED}, "pr"),
    "plots.frequency.peaks series flow": lambda x: plots.frequency.peaks(x, frequency.fit_peaks(SITE["flow"], 120)),
    "plots.station_map network": lambda x: plots.station_map(x, NETWORK["alt"].to_series(), title="", label=""),
    "study.run network": studied,
    "widgets.AvailabilityExplorer network": widgets.AvailabilityExplorer,
    "widgets.BiasExplorer site": lambda x: widgets.BiasExplorer(x, MODELLED),
    "widgets.BreakWorkbench table tasmax": lambda x: widgets.BreakWorkbench(x, "Tx"),
    "widgets.CascadeLaboratory series pr": lambda x: np.append((rain := cascade.Observed(x, None)).k, rain.mean),
    "widgets.DTMExplorer series pr": widgets.DTMExplorer,
    "widgets.DownscalingExplorer grid pr": lambda x: len(widgets.DownscalingExplorer(x, levels=1).figures),
    "widgets.EnsembleExplorer site": lambda x: widgets.EnsembleExplorer(model(), x),
    "widgets.FrequencyExplorer sample flow": widgets.FrequencyExplorer,
    "widgets.GapFillingExplorer table tasmax": lambda x: widgets.GapFillingExplorer(x, "Tx"),
    "widgets.IDFExplorer series pr": widgets.IDFExplorer,
    "widgets.LowFlowExplorer series flow": widgets.LowFlowExplorer,
    "widgets.PCAExplorer table flow": lambda x: widgets.PCAExplorer(x).figures[0],
    "widgets.RegressionExplorer table flow": lambda x: widgets.RegressionExplorer(x, "a"),
    "widgets.SoilExplorer site": widgets.SoilExplorer,
    "widgets.StructureExplorer site": widgets.StructureExplorer,
    "widgets.TrendExplorer sample flow": widgets.TrendExplorer,
    "widgets.VariogramExplorer network": lambda x: widgets.VariogramExplorer(x, "alt"),
}
