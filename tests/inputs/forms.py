"""One simulated network, and the forms in which users hand such data over."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr

UNITS = {"tasmin": "degC", "tasmax": "degC", "pr": "mm/d", "pet": "mm/d", "flow": "m3/s"}
UNITS |= {"wind": "m/s", "humidity": "%"}
DATED = ("network", "site", "table", "series", "grid")
DAILY = ("network", "site", "table", "series")


@cache
def truth(years=6):
    """Daily values at eight stations astride Greenwich, with a gap.

    Values are odd sixteenths: exact in any float type, and never on a method's threshold.
    """
    days, rng = pd.date_range("2001", f"{2000 + years}-12-31"), np.random.default_rng(1)

    def noise():
        return 0.9 * rng.normal(size=(len(days), 1)) + 0.4 * rng.normal(size=(len(days), 8))

    season = -np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)[:, None]
    low = 6 + 7 * season + 3 * noise()
    values = {
        "tasmin": low,
        "tasmax": low + 9 + noise(),
        "pr": np.maximum(noise(), 0) ** 1.5 * 7,
        "pet": 2.5 + 1.5 * season + 0.2 * noise(),
        "flow": 40 * np.exp(0.6 * noise()),
        "wind": 4 + 0.5 * noise(),
        "humidity": 60 + 5 * noise(),
    }
    network = xr.Dataset(coords={"time": days, "station": list("abcdefgh")})
    for name, array in values.items():
        array = np.where(array == 0, 0, np.floor(array * 8) / 8 + 1 / 16)
        array[400:403, 0] = np.nan
        network[name] = ("time", "station"), array, {"units": UNITS[name]}
    places = {"lat": (45, 46), "lon": (-0.8, 0.8), "alt": (100, 400)}
    return network.assign_coords({k: ("station", rng.uniform(*v, 8)) for k, v in places.items()})


@cache
def clean(kind, variable):
    """What a method of this kind takes, as a Dataset."""
    if kind == "decades":
        return truth(16)[["tasmin", "tasmax", "pr", "pet"]].isel(station=slice(3))
    data = truth()[[variable]] if variable else truth()
    if kind in ("site", "series"):
        return data.isel(station=0).drop_vars("station")
    if kind == "sample":
        values = data[variable].to_numpy()[380:410, 0]
        return xr.Dataset({variable: ("year", values, data[variable].attrs)}, {"year": range(1971, 2001)})
    if kind == "grid":
        values = data[variable].to_numpy()[:300, :6].reshape(-1, 2, 3)
        values = np.concatenate([values[values.min(axis=(1, 2)) > 0][:2], values[:1] * 0])
        values[1, 0, 0] = np.nan
        axes = {"time": pd.date_range("2001", periods=3, freq="MS"), "lat": [45.0, 46], "lon": [-1.0, 0, 1]}
        return xr.Dataset({variable: (tuple(axes), values, data[variable].attrs)}, axes)
    return data


@dataclass(frozen=True)
class Form:
    """`change` acts on the Dataset, or on its DataFrame or Series if the form is of `pandas`."""

    change: Callable
    kinds: tuple = (*DATED, "sample")
    pandas: bool = False
    refusal: str = ""
    warning: str = ""
    variables: tuple = ()

    def suits(self, kind, variable):
        kind = "network" if kind == "decades" else kind
        is_held = not (self.pandas and kind in ("network", "grid"))
        concerns = not (variable and self.variables) or variable in self.variables
        return kind in self.kinds and is_held and concerns

    def of(self, kind, variable):
        data = clean(kind, variable).copy(deep=True)
        if self.pandas:
            data = data.reset_coords(drop=True)
            given = (data[variable] if variable else data).to_pandas()
            given.attrs = {} if variable else {"lat": float(clean(kind, variable)["lat"])}
            return self.change(given)
        data = self.change(data)
        return data[next(iter(data.data_vars))] if variable else data


def renamed(**names):
    return lambda data: data.rename({k: v for k, v in names.items() if k in data.variables})


def each(change, only=UNITS):
    return lambda data: data.assign({k: change(data[k]) for k in only if k in data})


def converted(**ways):
    def convert(values):
        units, factor, offset = ways[values.name]
        return (values * factor + offset).assign_attrs(units=units)

    return each(convert, ways)


def gaps_as(code, **attrs):
    return each(lambda values: values.fillna(code).assign_attrs(values.attrs | attrs))


def by_standard_name(data):
    air = {"standard_name": "air_temperature"}
    attrs = {
        "tasmin": air | {"cell_methods": "time: minimum"},
        "tasmax": air | {"cell_methods": "time: maximum"},
        "pr": {"standard_name": "precipitation_flux"},
        "pet": {"standard_name": "water_potential_evaporation_flux"},
        "flow": {"standard_name": "water_volume_transport_in_river_channel"},
        "wind": {"standard_name": "wind_speed"},
        "humidity": {"standard_name": "relative_humidity"},
    }
    data = each(lambda values: values.assign_attrs(attrs[values.name]))(data)
    return data.rename({name: f"var{at}" for at, name in enumerate(data.data_vars)})


def packed(values):
    attrs = {"scale_factor": 1 / 16, "add_offset": 1.0, "_FillValue": np.int16(-32767)}
    return ((values - 1) * 16).fillna(-32767).astype(np.int16).assign_attrs(values.attrs | attrs)


def stamped_at_the_end(data):
    starts = data.indexes["time"]
    ends = starts + pd.Timedelta(days=1)
    data = data.assign_coords(time=("time", ends, {"bounds": "time_bnds"}))
    return data.assign(time_bnds=(("time", "nv"), np.c_[starts, ends]))


def undecoded_time(data):
    days = (data.indexes["time"] - pd.Timestamp("2000")).days
    return data.assign_coords(time=("time", days, {"units": "days since 2000-01-01"}))


def at_different_hours(frame):
    columns = [frame[name].shift(6 + 12 * (at % 2), freq="h") for at, name in enumerate(frame)]
    return pd.concat(columns, axis="columns", sort=True)


def with_labelled_units(frame):
    labelled = frame.assign(tasmax=frame["tasmax"] + 273.15, wind=frame["wind"] * 3.6)
    return labelled.rename(columns={"tasmax": "Tmax (K)", "wind": "Wind [km/h]", "pr": "rain_mm"})


def with_unit_attribute(given):
    given = given * 1000
    given.attrs = {"units": "l/s"}
    return given


def spoilt(value, only=UNITS):
    def spoil(values):
        values.values.flat[7] = value
        return values

    return each(spoil, only)


def on_dates(change):
    return lambda given: given.set_axis(change(given.index))


KELVIN, FAHRENHEIT = ("K", 1, 273.15), ("degrees_F", 1.8, 32)
SI = converted(
    tasmin=KELVIN,
    tasmax=KELVIN,
    pr=("kg m**-2 s**-1", 1 / 86400, 0),
    pet=("kg/m2/s", 1 / 86400, 0),
    flow=("L/s", 1000, 0),
    wind=("km h-1", 3.6, 0),
    humidity=("1", 0.01, 0),
)
AMOUNTS = ("pr", "pet", "flow")
FORMS = {
    # Names
    "French names": Form(renamed(tasmin="TN", tasmax="Tx", pr="Pluie", pet="ETP", flow="Débit", wind="Vent", humidity="Humidité")),
    "English names": Form(renamed(tasmin="Temp_Min", tasmax="Max Temp", pr="Rainfall", pet="ET0", flow="Streamflow", wind="Wind", humidity="Humidity")),
    "standard names": Form(by_standard_name),
    "axis names": Form(renamed(time="valid_time", station="location", lat="latitude", lon="Longitude", alt="ELEVATION"), DATED),
    # Units
    "SI units": Form(SI),
    "units under an unknown name": Form(lambda data: SI(data).rename(dict.fromkeys(data, "value")), ("table", "series", "sample", "grid")),
    "US units": Form(converted(tasmin=FAHRENHEIT, tasmax=FAHRENHEIT, pr=("inches/day", 1 / 25.4, 0), flow=("cfs", 0.3048**-3, 0), wind=("mph", 1 / 0.44704, 0))),
    "rain as tp in metres": Form(lambda data: renamed(pr="tp")(converted(pr=("m", 1e-3, 0))(data)), DAILY, variables=("pr",)),
    "units in labels": Form(with_labelled_units, ("site",), pandas=True),
    "units in a frame's attributes": Form(with_unit_attribute, ("table", "series", "sample"), pandas=True, variables=("flow",)),
    # Time
    "stamped at noon": Form(lambda data: data.assign_coords(time=data["time"] + np.timedelta64(12, "h")), DATED),
    "read at different hours": Form(at_different_hours, ("site", "table"), pandas=True),
    "latest first": Form(lambda data: data.isel(time=slice(None, None, -1)), DATED),
    "stamped at the end of their bounds": Form(stamped_at_the_end, ("network", "site")),
    "undecoded time": Form(undecoded_time, DATED),
    "in a time zone": Form(lambda given: given.tz_localize("Europe/Paris"), DAILY, pandas=True),
    "periods": Form(on_dates(lambda days: days.to_period("D")), DAILY, pandas=True),
    "dates as text": Form(on_dates(lambda days: days.strftime("%Y-%m-%d")), DAILY, pandas=True),
    "an index named date": Form(lambda given: given.rename_axis("date"), DAILY, pandas=True),
    "an index of an unknown name": Form(lambda given: given.rename_axis("jour"), pandas=True),
    "a dimension of an unknown name": Form(renamed(time="jour", year="campagne")),
    "absent rows": Form(lambda given: given.dropna(how="all"), ("site", "series", "sample"), pandas=True),
    "water years": Form(on_dates(lambda years: [f"{y}-{(y + 1) % 100:02}" for y in years]), ("sample",), pandas=True),
    "water years in full, some absent": Form(lambda given: given.dropna().rename(lambda y: f"{y}/{y + 1}"), ("sample",), pandas=True),
    "years as text": Form(on_dates(lambda years: years.astype(str)), ("sample",), pandas=True),
    "years as dates, some absent": Form(lambda given: given.dropna().rename(lambda y: pd.Timestamp(y, 1, 1)), ("sample",), pandas=True),
    "years as periods": Form(on_dates(lambda years: pd.PeriodIndex(years.astype(str), freq="Y")), ("sample",), pandas=True),
    "local midnights in UTC": Form(lambda given: given.tz_localize("Europe/Paris").tz_convert("UTC"), DAILY, pandas=True, warning="a day early"),
    # CF conventions
    "packed": Form(each(packed)),
    "a missing_value": Form(gaps_as(1e20, missing_value=1e20)),
    "a valid_range": Form(gaps_as(7777.0, valid_range=[-100.0, 5000.0])),
    # Place
    "longitudes from 0 to 360": Form(lambda data: data.assign_coords(lon=data["lon"] % 360), ("network", "table", "grid")),
    "north first": Form(lambda data: data.isel(lat=slice(None, None, -1)), ("grid",)),
    "transposed": Form(lambda data: data.transpose(*reversed(list(data.dims))), ("network", "table", "grid")),
    # Types
    "pandas": Form(lambda given: given, pandas=True),
    "nullable": Form(lambda given: given.astype("Float64"), pandas=True),
    "objects and None": Form(lambda given: given.astype(object).where(given.notna(), None), pandas=True),
    "masked": Form(lambda given: np.ma.masked_equal(given.fillna(-9999).to_numpy(), -9999), ("sample",), pandas=True),
    "single precision": Form(lambda data: data.astype(np.float32)),
    "lazy": Form(lambda data: data.chunk()),
    # Plausibility
    "rounding noise below zero": Form(each(lambda rain: rain.where(rain != 0, -1e-7), ["pr"]), variables=("pr",)),
    "PET with ERA5's sign": Form(lambda data: converted(pet=("m", -1e-3, 0))(data).rename(pet="pev"), ("network", "site")),
    "a gap code": Form(spoilt(-9999), refusal="holds -9999"),
    "a gap code in pandas": Form(lambda given: given.fillna(-999.0), pandas=True, refusal="holds -999"),
    "an undeclared fill value": Form(spoilt(1e20), refusal=r"holds 1e\+20"),
    "an impossible value": Form(lambda data: spoilt(-8, AMOUNTS)(spoilt(88, ("tasmin", "tasmax"))(data)), refusal="impossible|negative"),
}
CLEAN = Form(lambda data: data)
