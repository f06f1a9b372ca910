"""Simulated data whose truth is known: a network with gaps and breaks, a region, a catchment."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, special, stats
from scipy.spatial.distance import cdist

import kit
from kit.core.display import Result
from kit.core.errors import check_integer
from kit.core.parallel import one_blas_thread
from kit.core.places import distance_km
from kit.core.snow import snow_store
from kit.core.streams import stream
from kit.core.variables import VARIABLES
from kit.datasets._examples import station

_CORRELATION_KM = 40.0
_LAPSE_RATE = 0.0065  # °C/m
_RAIN_CORRELATION = 0.96  # with the real station, in normal scores
_BREAK_SPACING_DAYS = 3 * 365
_AXIS = np.arange(1.0, 100, 2)
_AREA, _SOIL_CAPACITY = 400.0, 220.0  # km², mm
_GAUGES, _GAUGE_ERROR = 70, 25.0


@dataclass(frozen=True, repr=False, eq=False)
class TrainingNetwork(Result):
    """A simulated network and its answer key.

    Attributes
    ----------
    weather : xarray.Dataset
        What the learner is given: ``(time, station)``, with gaps and breaks.
    truth : xarray.Dataset
        The same network before gaps and breaks were planted.
    breaks : pandas.DataFrame
        variable, station, date (first day after the break), kind and correction: the offset
        (temperature) or factor (rain, PET) that undoes the break when applied to all earlier days.
    """

    weather: xr.Dataset
    truth: xr.Dataset
    breaks: pd.DataFrame

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        years = self.weather.indexes["time"].year
        return self.weather.attrs["title"], {
            "Stations": self.weather.sizes["station"],
            "Years": f"{years[0]}-{years[-1]}",
            "Planted breaks": len(self.breaks),
        }


def training_network(*, stations: int = 12, seed: int = 0) -> TrainingNetwork:
    """Simulate a network around Brussels, 1976-2005, then plant gaps and breaks in it.

    Each station is the real series plus noise that is correlated in time and space. In each
    variable, a station has up to three breaks in the mean. One station in three has no gaps.
    """
    count = check_integer("stations", stations, at_least=2, at_most=1000)
    truth = _homogeneous_network(station("brussels"), count, stream(seed, 0))
    weather = truth.copy(deep=True)
    breaks = _plant_breaks(weather, stream(seed, 1))
    _plant_gaps(weather, stream(seed, 2))
    return TrainingNetwork(weather, truth, breaks)


def training_catchment(*, seed: int = 0) -> pd.DataFrame:
    """Simulate a hill catchment of 400 km², 1976-2005, with its `flow` in m³/s.

    The weather is that of Brussels, 4 °C colder and 45% wetter. The river is made by other laws
    than GR4J's, from rain that the gauge misjudges by 25% a day, so no model fits it perfectly.
    """
    real, rng = station("brussels"), stream(seed)
    weather = real[["tasmin", "tasmax"]].sub(4).assign(pr=1.45 * real["pr"], pet=0.85 * real["pet"])
    fallen = weather["pr"].to_numpy() * rng.lognormal(-0.03, 0.25, len(real))
    warmth = weather[["tasmin", "tasmax"]].mean(axis=1).to_numpy()[:, None] + [-1.5, 0, 1.5]
    water = snow_store(fallen[:, None].repeat(3, 1), warmth, real.index.month, 4)[1].mean(axis=1)
    soil, surplus = _SOIL_CAPACITY / 2, np.empty(len(real))
    for day, (rain, pet) in enumerate(zip(water, weather["pet"], strict=True)):
        surplus[day] = rain * min(soil / _SOIL_CAPACITY, 1) ** 3
        soil += rain - surplus[day] - pet * min(soil / (0.7 * _SOIL_CAPACITY), 1)
    flow = np.zeros(len(real))
    for share, memory in ((0.45, 0.6), (0.35, 0.93), (0.2, 0.99)):  # quick, slow and deep paths
        start = [memory * surplus.mean()]
        flow += (
            share * signal.lfilter([0.4, 0.6], [1, -memory], (1 - memory) * surplus, zi=start)[0]
        )
    catchment = weather.round(1).assign(flow=(flow * _AREA / 86.4).round(2))
    catchment.attrs = {"name": "Simulated catchment", "lat": real.attrs["lat"], "area": _AREA}
    return catchment


def _homogeneous_network(real: pd.DataFrame, count: int, rng: np.random.Generator) -> xr.Dataset:
    lat = (real.attrs["lat"] + rng.uniform(-0.35, 0.35, count)).round(3)
    lon = (real.attrs["lon"] + rng.uniform(-0.55, 0.55, count)).round(3)
    alt = rng.uniform(20, 220, count).round()
    correlation = np.exp(-distance_km(lat[:, None], lon[:, None], lat, lon) / _CORRELATION_KM)
    mixing = np.linalg.cholesky(0.8 * correlation + 0.2 * np.eye(count))

    def noise(memory: float) -> np.ndarray:
        shocks = rng.standard_normal((len(real), count)) @ mixing.T
        return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)

    tasmin, tasmax, pr, pet = (real[[name]].to_numpy() for name in real)
    middle = (tasmin + tasmax) / 2 - _LAPSE_RATE * (alt - real.attrs["alt"]) + 0.7 * noise(0.5)
    half_range = np.maximum(tasmax - tasmin, 1) / 2 * np.exp(0.12 * noise(0.3))
    values = {
        "tasmin": middle - half_range,
        "tasmax": middle + half_range,
        "pr": _similar_rain(pr[:, 0], noise(0.1), rng) * (1 + (alt - real.attrs["alt"]) / 1000),
        "pet": pet * np.exp(0.12 * noise(0.3)),
    }
    codes = [f"S{number:02d}" for number in range(1, count + 1)]
    places = {"name": [f"Simulated {code}" for code in codes], "lat": lat, "lon": lon, "alt": alt}
    return xr.Dataset(
        {k: (("time", "station"), v.round(1), VARIABLES[k].attrs) for k, v in values.items()},
        {"time": real.index, "station": codes} | {k: ("station", v) for k, v in places.items()},
        {"title": "Simulated training network around Brussels"},
    )


def _similar_rain(real: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Rain with the real station's distribution, perturbed in normal scores."""
    ranks = stats.rankdata(real + rng.uniform(0, 1e-6, len(real)))  # dry days in random order
    scores = special.ndtri((ranks - 0.5) / len(real))[:, None]
    local = _RAIN_CORRELATION * scores + np.sqrt(1 - _RAIN_CORRELATION**2) * noise
    return np.sort(real)[(special.ndtr(local) * (len(real) - 1)).round().astype(int)]


def _plant_breaks(weather: xr.Dataset, rng: np.random.Generator) -> pd.DataFrame:
    days, rows = weather.indexes["time"], []
    for name in map(str, weather.data_vars):
        values = weather[name].to_numpy()
        for column, code in enumerate(weather.indexes["station"]):
            for day in _break_days(len(days), rng):
                sign = rng.choice([-1, 1])
                if VARIABLES[name].is_amount:
                    correction = round(float(np.exp(sign * rng.uniform(0.1, 0.25))), 2)
                    values[:day, column] /= correction
                else:
                    correction = round(float(sign * rng.uniform(0.4, 1.2)), 1)
                    values[:day, column] -= correction
                rows.append((name, code, days[day], "mean", correction))
        values.round(2, out=values)
    return pd.DataFrame(rows, columns=["variable", "station", "date", "kind", "correction"])


def _break_days(length: int, rng: np.random.Generator) -> np.ndarray:
    count = rng.choice(4, p=[0.35, 0.35, 0.2, 0.1])
    slack = np.sort(rng.integers(0, length - (count + 1) * _BREAK_SPACING_DAYS, count))
    return slack + _BREAK_SPACING_DAYS * np.arange(1, count + 1)


def _plant_gaps(weather: xr.Dataset, rng: np.random.Generator) -> None:
    length, count = weather.sizes["time"], weather.sizes["station"]
    missing = np.zeros((length, count), dtype=bool)
    for column in range(count):
        if column % 3:
            for span in (*rng.geometric(0.2, 12), *rng.integers(30, 500, 2)):
                start = rng.integers(length - span)
                missing[start : start + span, column] = True
    for values in weather.data_vars.values():
        values.to_numpy()[missing] = np.nan


def training_region(*, seed: int = 0) -> tuple[pd.DataFrame, xr.Dataset]:
    """70 simulated gauges in a square of 100 km, and the truth on cells of 2 km.

    Both have `x`, `y`, the altitude `alt` and the annual `rain`. The rain is 700 mm, plus 0.4 mm
    for each metre, plus wet and dry patches. Gauges avoid the summits, and err by about 25 mm.

    >>> gauges, truth = training_region()
    >>> gauges.shape, truth["rain"].shape
    ((70, 4), (50, 50))
    """
    random = stream(seed)
    relief = kit.spatial.VariogramModel("gaussian", range=16, sill=1, nugget=1e-6)
    patches = kit.spatial.VariogramModel("spherical", range=35, sill=110**2)
    alt = 600 * np.exp(0.5 * _field(relief, random))
    truth = xr.Dataset({"alt": alt, "rain": 700 + 0.4 * alt + _field(patches, random)})
    cells = truth.to_dataframe().reset_index()
    chances = 1 / cells["alt"].to_numpy()
    gauges = cells.iloc[random.choice(len(cells), _GAUGES, False, chances / chances.sum())]
    readings = gauges["rain"] + random.normal(0, _GAUGE_ERROR, _GAUGES)
    return gauges.assign(rain=readings).reset_index(drop=True), truth


@one_blas_thread
def _field(model: "kit.spatial.VariogramModel", random: np.random.Generator) -> xr.DataArray:
    places = np.stack(np.meshgrid(_AXIS, _AXIS), axis=-1).reshape(-1, 2)
    covariance = model.sill + model.nugget - model(cdist(places, places))
    values = np.linalg.cholesky(covariance) @ random.normal(size=len(places))
    axes = {name: (name, _AXIS, {"units": "km"}) for name in ("y", "x")}
    return xr.DataArray(values.reshape(len(_AXIS), -1), axes)


def simulated_gauges() -> xr.DataArray:
    """190 gauges on a square of 27 cells, under 64 spells of 16 days of a cascade."""
    side, gauges = 27, 190
    spells = (kit.cascade.discrete(0.9, 0.2, levels=4, seed=n) for n in range(64))
    storms = np.concatenate([spell[:, :side, :side].copy() for spell in spells])
    rows, columns = np.divmod(stream(0).choice(side**2, gauges, replace=False), side)
    alt = np.round(100 + 1500 * np.exp(-((rows - 9) ** 2 + (columns - 17) ** 2) / 60))
    rain = np.round(2 * storms[:, rows, columns] * (1 + (alt - 100) / 750), 1)
    places = {"lat": 43.5 + 0.2 * rows, "lon": -0.5 + 0.28 * columns, "alt": alt}
    coords = {
        "time": pd.date_range("1997-01-01", periods=len(rain)),
        "station": [f"G{number:03d}" for number in range(1, gauges + 1)],
        **{name: ("station", values) for name, values in places.items()},
    }
    return xr.DataArray(rain, coords, ("time", "station"), "pr", {"units": "mm/d"})
