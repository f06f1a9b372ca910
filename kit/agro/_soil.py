"""The two-reservoir water balance (AP3C, chapter 7) and its crop: daily, and summed up by year."""

import calendar
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.agro._blocks import Chunk, DegreeDays, Fixed, Window, as_columns, check_window, lined_up
from kit.agro._farming_year import Years, hemisphere_of, month_and_day
from kit.agro._kernels import (
    EASY,
    MACHINE_DEFICIT,
    SCALDING_TX,
    STOPPING_STRESS,
    SURVIVAL,
    TIE,
    daily_balance,
    yearly_balance,
)
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.core.names import axis_of
from kit.core.snow import TEMPERATURES
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import Message, wording

Numbers = float | Sequence[float] | np.ndarray
# name: (English name, French name, units)
_DAILY = {
    "easy_reserve": ("easily usable reserve", "réserve facilement utilisable (RFU)", "mm"),
    "survival_reserve": ("survival reserve", "réserve de survie (RS)", "mm"),
    "drainage": ("drainage", "écoulement", "mm/d"),
    "aet": ("actual evapotranspiration", "évapotranspiration réelle (ETR)", "mm/d"),
    "stress": ("water stress", "stress hydrique", "1"),
    "snowpack": ("water stored as snow", "équivalent en eau de la neige", "mm"),
}
_YEARLY = {
    "winter_recharge": "mm",
    "stress_days": "days",
    "days_without_drainage": "days",
    "total_aet": "mm",
    "machine_days": "days",
    "growth_stop_days": "days",
    "dry_scalding_days": "days",
}
# Every soil gives the first four. The others come with all the indicators, or when they are named.
SOIL_NAMES, FURTHER_SOIL_NAMES = tuple(_YEARLY)[:4], tuple(_YEARLY)[4:]
SOIL_NEEDS = {name: ["pet", "pr"] for name in _YEARLY} | {
    "dry_scalding_days": ["pet", "pr", "tasmax"]
}
_PLACE = ("name", "lat", "lon", "alt")
_GRAIN_FILLING = {"north": Window("05-15", "07-20"), "south": Window("11-15", "01-20")}
_YEAR = {"north": Window("01-01", "12-31"), "south": Window("07-01", "06-30")}
_WINTER = {"north": "10-03", "south": "04-09"}  # its first and last months
_USES = {"snow": TEMPERATURES, "ap3c": ()}
# The winter stands if it has these shares of the wettest six months' surplus, and of the year's.
_OF_THE_WETTEST, _OF_THE_YEAR = 0.8, 0.55
_NEARLY_ALL = 0.95
_MOST_SAMPLED = 8  # members, or sites along each axis
_LARGEST_KC = 3


@dataclass(frozen=True, eq=False)
class KcByDegreeDays:
    """A crop coefficient that follows the crop's development (AP3C, section 7.1).

    Parameters
    ----------
    curve
        Kc at sums of degree-days, as in ``{0: 0.3, 700: 1.2, 1600: 0.6}``. It is interpolated
        linearly, and held beyond the last point.
    degree_days
        How warmth is counted, such as ``DegreeDays(6, 30)``.
    window
        The dates of sowing and harvest. The sum starts with the window, and outside it Kc is
        the curve's first value.
    """

    curve: Mapping[float, float]
    degree_days: DegreeDays
    window: Window

    def __post_init__(self) -> None:
        check_window(self.window)
        if not isinstance(self.degree_days, DegreeDays) or not self.window._is_fixed:
            raise InputError("KcByDegreeDays needs DegreeDays(...) and a Window of written dates.")
        points = {check_number("A sum of degree-days", x): kc for x, kc in _points(self.curve)}
        object.__setattr__(self, "curve", dict(sorted(points.items())))

    def _daily(self, chunk: Chunk) -> np.ndarray:
        warmth, years = chunk.daily(self.degree_days), chunk.years
        sums, coefficients = list(self.curve), list(self.curve.values())
        kc = np.full_like(warmth, coefficients[0])
        first, last = (years.origins + days for days in self.window._limits(years))
        if first[0] <= years.origins[0]:  # sown in autumn: the record may end in one more season
            first, last = np.append(first, first[-1] + years.lengths[-1]), np.append(last, len(kc))
        for sowing, harvest in zip(first.tolist(), last.tolist(), strict=True):
            rows = slice(max(sowing, 0), max(harvest + 1, 0))
            totals = warmth[rows].cumsum(axis=0, dtype=float) + (np.nan if sowing < 0 else 0)
            kc[rows] = np.interp(totals, sums, coefficients)
        return kc


Kc = float | Mapping[str, float] | KcByDegreeDays


def check_kc(kc: Kc) -> Kc:
    if isinstance(kc, KcByDegreeDays):
        return kc
    if not isinstance(kc, Mapping):
        return check_number("kc", kc, at_least=0, at_most=_LARGEST_KC)
    for date in kc:
        month_and_day(date)
    return dict(_points(kc))


def _points(curve: Mapping) -> Iterable[tuple]:
    if not isinstance(curve, Mapping) or not curve:
        raise InputError(f"A Kc curve is a dict with at least one point, not {curve!r}.")
    return [(x, check_number("kc", kc, at_least=0, at_most=_LARGEST_KC)) for x, kc in curve.items()]


def needs_of(kc: Kc) -> set[str]:
    return {"pr", "pet"} | ({"tasmin", "tasmax"} if isinstance(kc, KcByDegreeDays) else set())


def demand(kc: Kc, chunk: Chunk) -> tuple[np.ndarray, np.ndarray]:
    """Kc × PET, as a factor for each day and a ``(day, column)`` array that it multiplies."""
    weather, years = chunk.weather, chunk.years
    if isinstance(kc, KcByDegreeDays):
        return np.ones(years.size), kc._daily(chunk) * weather["pet"]
    if not isinstance(kc, Mapping):
        return np.full(years.size, kc), weather["pet"]
    points = {
        row: value
        for date, value in sorted(kc.items())
        for shift in (-1, 0, 1)
        for row in years.rows(*month_and_day(date), shift).tolist()
    }
    rows = sorted(points)
    return np.interp(np.arange(years.size), rows, [points[row] for row in rows]), weather["pet"]


@dataclass(frozen=True, eq=False)
class Soils:
    """One or several soils under one crop."""

    capacity: np.ndarray
    easy_share: np.ndarray
    kc: Kc
    initial: float
    uses: tuple[str, ...]

    @classmethod
    def checked(
        cls, capacity: Numbers, easy_share: Numbers, kc: Kc, initial: float, soil: str
    ) -> "Soils":
        sizes = _numbers("capacity", capacity, above=0)
        shares = _numbers("easy_share", easy_share, at_least=0, at_most=1)
        if sizes.size == 0 or sizes.ndim > 1 or shares.shape not in ((), sizes.shape):
            raise InputError(
                "capacity must be a number of mm or a list of them, and easy_share one number or "
                "one for each capacity."
            )
        initial = check_number("initial", initial, at_least=0, at_most=1)
        uses = _USES[check_choice("soil", soil, _USES)]
        return cls(sizes, np.broadcast_to(shares, sizes.shape), check_kc(kc), initial, uses)

    def arguments(self, chunk: Chunk, water: np.ndarray) -> tuple[np.ndarray, ...]:
        """What both kernels start with."""
        easy = np.ravel(self.capacity * self.easy_share)
        sizes = np.column_stack([easy, np.ravel(self.capacity) - easy])
        state = np.zeros((len(sizes), 6, chunk.shape[1]))
        state[:, [EASY, SURVIVAL]] = self.initial * sizes[:, :, None]
        factors, pet = demand(self.kc, chunk)
        return water, pet, factors, sizes, state

    def label(self, values: xr.Dataset) -> xr.Dataset:
        """Name the soils along `capacity`, and drop that dimension if one number was given."""
        if not self.capacity.ndim:
            return values.squeeze("capacity")
        return values.assign_coords(capacity=("capacity", self.capacity, {"units": "mm"}))


def _snow(chunk: Chunk, temperatures: Iterable[str]) -> tuple[np.ndarray, np.ndarray]:
    """The snowpack, and the water that reaches the ground. Without `temperatures`, all is rain."""
    if set(temperatures) & set(chunk.weather):
        return chunk.snow()
    return np.zeros((1, 1)), chunk.weather["pr"]


def _numbers(name: str, values: Any, **bounds: float) -> np.ndarray:
    given = np.array(values, dtype=object)
    return np.reshape([check_number(name, x, **bounds) for x in given.flat], given.shape)


def water_balance(
    weather: WeatherLike,
    capacity: Numbers = 75,
    *,
    easy_share: Numbers = 2 / 3,
    kc: Kc = 1.0,
    initial: float = 1.0,
    soil: str = "snow",
) -> xr.Dataset:
    """The daily water balance of a soil with two reservoirs (*bilan hydrique réel*; AP3C, 7.1).

    Each day, rain fills the easy reserve, then the survival reserve, and the rest drains. The
    crop's demand ETM = Kc × PET is then drawn freely from the easy reserve. What remains is
    drawn from the survival reserve, in proportion to how full that is. Stress is 1 - AET/ETM.

    If the weather has a temperature, snow first waits in a store, which melts by 3 mm a day for
    each °C above zero.

    Parameters
    ----------
    weather
        Daily `pr` and `pet`, with any other dimensions. Lazy weather gives a lazy result.
        A negative PET counts as 0.
    capacity
        The water that the soil holds for roots (*réserve utile*), in mm. A list gives several
        soils, along a `capacity` dimension.
    easy_share
        The share of the capacity in the easy reserve: one number, or one for each soil.
    kc
        The crop coefficient: a number; a dict such as ``{"04-15": 0.3, "07-01": 1.2}``,
        interpolated between its dates all round the year; or a `KcByDegreeDays`.
    initial
        How full the reserves are on the first day, from 0 to 1.
    soil
        "snow", or "ap3c" for the published soil, which takes snow for rain.

    Returns
    -------
    Dataset
        `easy_reserve` and `survival_reserve` (mm, at the end of the day), `drainage` and `aet`
        (mm/d), `stress` (0 to 1) and, with a temperature, `snowpack` (mm of water). From a missing
        day, all are NaN until a soil that was empty that day and one that was full hold the same
        water, to 0.01 mm.

    Examples
    --------
    >>> import kit
    >>> soil = water_balance(kit.datasets.station("brussels"), capacity=[45, 180])
    >>> dict(soil.sizes)
    {'time': 10958, 'capacity': 2}
    """
    soils = Soils.checked(capacity, easy_share, kc, initial, soil)
    daily = as_weather(weather, needs=needs_of(kc), uses=soils.uses, daily=True)
    temperatures = {name for name in soils.uses if name in daily}
    daily = lined_up(daily, needs_of(kc) | temperatures)
    names = list(map(str, daily.data_vars))
    single = all(daily[name].dtype == np.float32 for name in names)
    outputs = xr.apply_ufunc(
        partial(_balance, soils, Years.of(daily.indexes["time"], "north"), names),
        *(daily[name] for name in names),
        input_core_dims=[["time"]] * len(names),
        output_core_dims=[["time", "capacity"]] * len(_DAILY),
        dask="parallelized",
        output_dtypes=[np.float32 if single else np.float64] * len(_DAILY),
        dask_gufunc_kwargs={"output_sizes": {"capacity": soils.capacity.size}},
        keep_attrs=True,
    )
    balance = xr.Dataset(dict(zip(_DAILY, outputs, strict=True))).transpose("time", "capacity", ...)
    for name, (english, french, units) in _DAILY.items():
        balance[name].attrs = {"long_name": english, "french_name": french, "units": units}
    snowpack = {"snowpack": balance["snowpack"].isel(capacity=0)} if temperatures else {}
    balance = balance.drop_vars("snowpack").assign(snowpack)
    if not balance["aet"].chunks and (unknown := float(balance["aet"].isnull().mean())):
        warn(Message("agro.soil_gaps", percent=100 * unknown))
    place = {key: value for key, value in weather.attrs.items() if axis_of(key) in _PLACE}
    if "lat" not in map(axis_of, (*place, *balance.coords)) and not balance["aet"].chunks:
        place["hemisphere"] = hemisphere_of(weather)  # the balance has no temperatures to show it
    return soils.label(balance).assign_attrs(place)


def _balance(soils: Soils, years: Years, names: list[str], *arrays: np.ndarray) -> tuple:
    """The daily kernel, on arrays that have time last."""
    weather = as_columns({k: np.moveaxis(x, -1, 0) for k, x in zip(names, arrays, strict=True)})
    shape = len(_DAILY), years.size, soils.capacity.size
    out = np.empty((*shape, weather["pr"].shape[1]), weather["pr"].dtype)
    chunk = Chunk(weather, years, {}, 1)
    pack, water = _snow(chunk, soils.uses)
    daily_balance(*soils.arguments(chunk, water), out[:-1])
    out[-1] = pack[:, None]
    return tuple(np.moveaxis(out.reshape(*shape, *arrays[0].shape[:-1]), (1, 2), (-2, -1)))


def recharge_months(daily: xr.Dataset, hemisphere: str, soil: str = "snow") -> str:
    """The first and last months of the season in which soils drain, as in "10-03".

    Its measure is each month's surplus of rain and melt over PET. The six cold months stand unless
    they miss much of it. The season is then the shortest, of six months or more, that holds 95%.
    """
    steps = {dim: slice(None, None, n // _MOST_SAMPLED + 1) for dim, n in daily.sizes.items()}
    some = daily.isel(
        steps | {"time": slice(None), "member": slice(_MOST_SAMPLED)}, missing_dims="ignore"
    )
    years = Years.of(daily.indexes["time"], hemisphere)
    chunk = Chunk(as_columns({str(k): x.data for k, x in some.compute().items()}), years, {}, 1)
    gains = pd.DataFrame(_snow(chunk, _USES[soil])[1] - chunk.weather["pet"])
    by_month = gains.groupby(years.months).mean().clip(lower=0).mean(axis="columns")
    surplus = by_month.groupby(by_month.index % 12).mean().reindex(range(12)).to_numpy()
    # What each run of months holds, by its first month and its length.
    held = np.array([np.roll(surplus, -first).cumsum() for first in range(12)])
    winter = held[int(_WINTER[hemisphere][:2]) - 1, 5]
    if not winter < np.maximum(_OF_THE_WETTEST * held[:, 5].max(), _OF_THE_YEAR * surplus.sum()):
        return _WINTER[hemisphere]
    length = next(n for n in range(5, 12) if held[:, n].max() >= _NEARLY_ALL * surplus.sum())
    first = int(held[:, length].argmax())
    return f"{first + 1:02}-{(first + length) % 12 + 1:02}"


@dataclass(frozen=True, eq=False)
class YearlySoil:
    """The yearly soil indicators (AP3C, section 7.2) of a piece of weather."""

    soils: Soils
    stress_above: float
    names: tuple[str, ...]
    recharge_months: str

    @property
    def _wet_season(self) -> Window:
        first, last = map(int, self.recharge_months.split("-"))
        return Window(Fixed(first, 1), Fixed(last, calendar.monthrange(2000, last)[1]))

    def __call__(self, chunk: Chunk) -> dict[tuple[str, int], np.ndarray]:
        years = chunk.years
        summer_of, whole_summers = _periods(_GRAIN_FILLING[years.hemisphere], years)
        year_of, whole_years = _periods(_YEAR[years.hemisphere], years)
        winter_of, whole_winters = _periods(self._wet_season, years)
        count, columns = chunk.shape
        out = np.zeros((self.soils.capacity.size, count + 1, len(_YEARLY), columns))
        arguments = self.soils.arguments(chunk, _snow(chunk, self.soils.uses)[1])
        tasmax = chunk.weather.get("tasmax", chunk.weather["pr"])  # any array, if not asked for
        periods = year_of, winter_of, summer_of
        yearly_balance(*arguments, *periods, tasmax, self.stress_above + TIE**2, out)
        out = out[:, :count]
        out[:, ~whole_winters, 0] = out[:, ~whole_years, 1:-1] = out[:, ~whole_summers, -1] = np.nan
        return {
            (name, soil): out[soil, :, position].astype(chunk.dtype)
            for position, name in enumerate(_YEARLY)
            for soil in range(len(out))
            if name in self.names
        }

    def collect(self, values: dict[Any, np.ndarray], dims: tuple, hemisphere: str) -> xr.Dataset:
        """Take its results out of `values`, whose arrays have these dimensions."""
        season = "winter" if self.recharge_months == _WINTER[hemisphere] else "wet season"
        definitions = (
            f"the drainage of the {season} that ends in this year, {self._wet_season}",
            f"the number of days with a stress above {self.stress_above:g}",
            "the number of days on which the soil does not overflow",
            "the sum of actual evapotranspiration over the year",
            f"the number of days that end with the easy reserve {MACHINE_DEFICIT:g} mm or more "
            "below full",
            f"the number of days with a stress above {STOPPING_STRESS:g}",
            f"the number of days with Tx ≥ {SCALDING_TX:g} and a stress above "
            f"{self.stress_above:g}, {_GRAIN_FILLING[hemisphere]}",
        )
        result = xr.Dataset()
        for (name, units), words in zip(_YEARLY.items(), definitions, strict=True):
            if name not in self.names:
                continue
            title = "recharge" if (name, season) == ("winter_recharge", "wet season") else name
            english, french = (wording(language)["indicators"][title] for language in ("en", "fr"))
            soils = [values.pop((name, soil)) for soil in range(self.soils.capacity.size)]
            attrs = {"long_name": english, "french_name": french, "units": units}
            attrs |= {"kind": "count" if units == "days" else "sum", "definition": words}
            result[name] = (dims[0], "capacity", *dims[1:]), np.stack(soils, axis=1), attrs
        return self.soils.label(result)


def _periods(window: Window, years: Years) -> tuple[np.ndarray, np.ndarray]:
    """The period of each row (one past the last if none), and which periods the record covers."""
    first, last = (years.origins + days for days in window._limits(years))
    rows = np.arange(years.size)
    period = np.searchsorted(last, rows)
    period[rows < np.append(first, 0)[period]] = len(first)
    return period, (first >= 0) & (last < years.size)
