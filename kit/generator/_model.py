"""A fitted generator: what it learnt, and the ensembles it makes."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, check_number, listing
from kit.core.names import fold
from kit.core.parallel import one_blas_thread
from kit.core.places import station_names
from kit.core.saving import PathLike, load_json, reading_saved, save_json
from kit.core.seasons import SEASONS
from kit.core.variables import VARIABLES
from kit.generator import _component, _published, _records, _trends
from kit.generator._component import Site
from kit.generator._projection import Projection
from kit.generator._records import ADVISED_YEARS, DECADE, LAST_YEAR, YEAR, Calendar, Day
from kit.generator._schemes import LAYOUT, Cycle, Equation
from kit.generator._simulation import Mixing, Plan, assemble, default_chunk, lazy_arrays
from kit.generator._terms import COEFFICIENT_PARTS, INTERCEPT, ORDER, TEMPERATURES
from kit.generator._trends import CheckedScenario, Scenario, Warming
from kit.generator._yearly import fit_trend

METHODS = ("extended", "published")
_KIND, _VERSION = "weather generator", 3
_Row = tuple[str, str, str, float, float]
RainTrend: TypeAlias = float | Mapping[str, float] | pd.Series | pd.DataFrame
_HORIZON_YEARS = 50
_TARGET_FACTORS = (0.1, 10.0)


@dataclass(frozen=True, repr=False, eq=False)
class Model(Result):
    """A weather generator fitted to a station or a network. Get one from `fit` or `load`.

    It extends an observed trend, or scales the record's response to global warming. It is not a
    climate model.

    Attributes
    ----------
    method : str
        "extended" or "published".
    """

    method: str
    _calendar: Calendar
    _sites: tuple[Site, ...]
    _coordinates: Mapping[str, Any]
    _mixing: Mixing
    _seed: int

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that it simulates."""
        return tuple(name for name in ORDER if any(name in site for site in self._sites))

    @property
    def period(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and last observed days."""
        calendar = self._calendar
        return calendar.date_of(calendar.first), calendar.date_of(calendar.last)

    @property
    def stations(self) -> tuple[str, ...] | None:
        """The codes of a network's stations, or None if the weather had no station dimension."""
        codes = self._coordinates.get("station")
        return tuple(codes) if isinstance(codes, list) else None

    @property
    def summary(self) -> pd.DataFrame:
        """By variable: its record, its mean, and its observed trend with a standard error.

        `drift_held_from` is the year from which memory and variance stop drifting, at the latest
        the record's last.
        """
        return self._by_station(lambda site: _summary(site, self._calendar))

    @property
    def trends(self) -> pd.DataFrame:
        """What the extended method carries forward, by variable and season, with standard errors.

        `per_decade` is the default, and `per_degree` of global warming serves under a scenario.
        Both are in °C, or in % of the mean for rain and PET. `first` and `last` are the years that
        they were learnt on, which in a network are the region's.
        """
        if self.method != "extended":
            raise InputError('The trends of method="published" are those of its coefficients.')
        return self._by_station(_carried_forward)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimate and standard error of every term of the three schemes.

        Cycles are amplitude·sin(ωt + phase), with t = 1 on 1 January of the first year and phases
        in radians. Trends are per century. The extended method's memory and variance are those
        of normal scores, with their drifts shrunk. Its long-term drifts are shown as estimated:
        `trends` has what is kept of them.
        """
        return self._by_station(_coefficients)

    @property
    def pivots(self) -> pd.DataFrame:
        """The published quantile correction: simulated and observed values by rank (rain: LRR)."""
        if self.method != "published":
            raise InputError('Only method="published" corrects its quantiles on pivot ranks.')
        return self._by_station(_pivots)

    def simulate(
        self,
        members: int = 100,
        end: Day = "2050-12-31",
        seed: int = 0,
        *,
        warming: Warming | None = None,
        scenario: Scenario | None = None,
        trend_uncertainty: bool | None = None,
        start: Day = None,
        chunk_members: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Simulate daily weather from `start` to `end`. The result is lazy, and in float32.

        Member k is the same whatever `members`, `end`, the chunks or the workers.

        Parameters
        ----------
        end
            A date, a year, or None for the last observed day.
        warming
            Replaces the temperatures' trend after the last observed day: °C per 10 years, or °C
            gained by given years, as in ``{2050: 1.5, 2100: 3}``, constant after the last. PET
            follows as in Hargreaves' formula, and rain keeps its own trend. Extended method only.
        scenario
            The climate follows global warming instead of time: as observed, then "ssp126",
            "ssp245", "ssp370", "ssp585", "tracc" (France's reference trajectory), or °C above
            1850-1900 by year, as in ``{2050: 2.0, 2100: 3.0}``, constant after the last. Each
            variable's response is in `trends`. Extended method only.
        trend_uncertainty
            Give each member its own climate: a trend drawn within its error, which may change
            after the record, and a place in the scenario's range. It is on by default in the
            extended method. With False, members differ only in their weather.
        start
            A date or a year. By default, the first observed day. A start before the record gives
            other members; a later one gives the same.
        chunk_members
            Members in each Dask chunk. By default up to 128, within about 64 MB.
        progress
            Show a bar when a computation on this machine lasts more than five seconds.

        Returns
        -------
        xarray.Dataset
            With dimensions ``(time, member)``, or ``(time, station, member)`` for a network.
        """
        members = check_integer("members", members, at_least=1, at_most=10**7)
        seed = check_integer("seed", seed, at_least=0)
        record, checked = self._calendar, _trends.check_scenario(scenario)
        first, last = _records.simulated_days(start, end, record)
        # A later start is cut from the whole run, so that it gives the same members.
        calendar = Calendar(record.origin, min(first, record.first), last)
        uncertain = self.method == "extended" if trend_uncertainty is None else trend_uncertainty
        plan = self._plan(calendar.with_spin_up(), warming, bool(uncertain), checked)
        chunk = default_chunk(plan) if chunk_members is None else chunk_members
        chunk, network = check_integer("chunk_members", chunk, at_least=1), bool(self.stations)
        arrays = lazy_arrays(plan, seed, members, chunk, network=network, progress=progress)
        dims = ("time", "station", "member") if network else ("time", "member")
        attrs = {"source": f"Simulated by the hydroclim-kit weather generator ({self.method})"}
        attrs |= {"seed": str(seed)} | self._years_learnt()
        if warming is not None:
            attrs["warming"] = _trends.warming_label(warming)
        if checked is not None:
            attrs["scenario"] = _trends.scenario_label(checked)
        if uncertain:
            attrs["trend_uncertainty"] = "spread across members"
        weather = {name: (dims, array, VARIABLES[name].attrs) for name, array in arrays.items()}
        coords = {"time": calendar.dates, "member": np.arange(members), **self._places}
        return xr.Dataset(weather, coords, attrs).isel(time=slice(first - calendar.first, None))

    def recalibrate(
        self, rain_trend: RainTrend, *, years: tuple[int, int] | None = None
    ) -> "Model":
        """Return a model whose yearly rain gains `rain_trend` mm per 10 years (AP3C 5.4).

        Rain is multiplied by a straight line that is 1 in the first of `years`. The extended method
        keeps the differences between its seasons' trends.

        Parameters
        ----------
        rain_trend
            A number, one by station (its code or name), or the table of `regional_rain_trend`
            for its `regional`.
        years
            Between which the gain holds. By default the middle of the record, and 50 years later.
            The report has (2000, 2050).
        """
        if "pr" not in self.variables:
            raise InputError(
                f"The model has no rain to recalibrate: only {listing(self.variables)}."
            )
        codes = self.stations or [self._coordinates.get("station")]
        rainy = [code for code, site in zip(codes, self._sites, strict=True) if "pr" in site]
        names = station_names(xr.Dataset(coords=self._places)) if self.stations else {}
        targets = targets_by_station(rain_trend, rainy, names)
        sites = [
            recalibrated(site, self._calendar, targets[code], years, self._seed)
            if "pr" in site
            else site
            for code, site in zip(codes, self._sites, strict=True)
        ]
        return replace(self, _sites=tuple(sites))

    def save(self, path: PathLike, *, made_from: str = "") -> None:
        """Write the model as JSON. With a seed, that file is the whole ensemble.

        `made_from` is noted inside it.
        """
        first, last = self.period
        content = {
            "method": self.method,
            "period": [f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"],
            "seed": self._seed,
            "coordinates": {k: _replacing_gaps(v, None) for k, v in self._coordinates.items()},
            "sites": _component.plain(self._sites),
            "mixing": _component.plain(self._mixing),
        }
        save_json(path, _KIND, _VERSION, content, made_from)

    @property
    def _places(self) -> dict[str, Any]:
        """The coordinates, as xarray takes them."""
        return {
            key: ("station", value) if isinstance(value, list) else value
            for key, value in self._coordinates.items()
        }

    def _alone(self, station: str | None) -> "Model":
        """One station of a network, with the same climate but other draws."""
        if not self.stations:
            return self
        position = _records.position_of(station, xr.Dataset(coords=self._places))
        place = {k: v[position] if isinstance(v, list) else v for k, v in self._coordinates.items()}
        return replace(self, _sites=(self._sites[position],), _coordinates=place, _mixing={})

    def _years_learnt(self) -> dict[str, str]:
        first, last = self.period
        spans = [c.change.years for site in self._sites for c in site.values() if c.change]
        years = np.ravel(spans or [(first.year, last.year)])
        observed = {"observed_from": f"{first:%Y-%m-%d}", "observed_until": f"{last:%Y-%m-%d}"}
        return observed | {"trend_from": str(years.min()), "trend_until": str(years.max())}

    @one_blas_thread
    def _plan(
        self,
        calendar: Calendar,
        warming: Warming | None,
        uncertain: bool,
        scenario: CheckedScenario | None = None,
    ) -> Plan:
        if self.method == "published":
            if warming is not None or uncertain or scenario is not None:
                raise InputError('scenario, warming and trend_uncertainty need method="extended".')
            _published.warn_of_breakdown(self._sites[0], calendar)
            return assemble([_published.tracks(self._sites[0], calendar)], calendar)
        if warming is not None and scenario is not None:
            raise InputError("Give a local warming or a global scenario, not both.")
        if warming is not None and self.variables == ("pr",):
            raise InputError("warming acts on temperatures and PET, and the model has only rain.")
        record = self._calendar
        rise = None if warming is None else _trends.warming_on(warming, calendar.days, record)
        stop = np.inf if warming is None else record.last
        courses = (Projection(s, calendar, rise, stop, scenario, uncertain) for s in self._sites)
        return assemble([course.tracks() for course in courses], calendar, self._mixing)

    def _by_station(self, table_of: Callable[[Site], pd.DataFrame]) -> pd.DataFrame:
        tables = [table_of(site) for site in self._sites]
        codes = self.stations
        return pd.concat(tables, keys=codes, names=["station"]) if codes else tables[0]

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        name = self._coordinates.get("name") or self._coordinates.get("station") or "one station"
        place = f"{len(self.stations)} stations" if self.stations else name
        first, last = self.period
        parts: dict[str, object] = {"Observed": self.summary.dropna(axis="columns", how="all")}
        if self.method == "extended":
            parts["Carried forward"] = self.trends.xs("year", level="season")
        parts["Caution"] = "it extrapolates an observed trend, and is not a climate model"
        return f"Weather generator ({self.method}) for {place}, {first.year}–{last.year}", parts


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` wrote."""
    saved = load_json(path, _KIND, _VERSION)
    with reading_saved(path, _KIND):
        method, calendar = saved["method"], Calendar.covering(*map(pd.Timestamp, saved["period"]))
        _component.require(method in METHODS, "the method")
        _component.require(calendar.origin <= calendar.years[-1] <= LAST_YEAR, "the period")
        _component.upgrade(saved, calendar)
        sites = tuple(_component.read_site(site, method, calendar) for site in saved["sites"])
        place = {key: _replacing_gaps(x, np.nan) for key, x in saved["coordinates"].items()}
        lengths = {len(value) for value in place.values() if isinstance(value, list)}
        _component.require((lengths or {1}) == {len(sites)}, "the list of stations")
        mixing = _component.read_mixing(saved["mixing"], sites)
        model = Model(method, calendar, sites, place, mixing, int(saved["seed"]))
        values = [x for value in place.values() for x in np.ravel(np.array(value, object))]
        _component.require(all(isinstance(x, str | int | float) for x in values), "the coordinates")
        _component.require(model._seed >= 0, "the seed")
        repr(model)  # dates out of range show here, and not at first use
        _component.require(bool(model.stations) == bool(lengths), "the list of stations")
    return model


def _replacing_gaps(value: Any, gap: float | None) -> Any:
    """JSON has no NaN, and writes None in its place."""
    if isinstance(value, list):
        return [_replacing_gaps(item, gap) for item in value]
    return gap if value is None or (isinstance(value, float) and not np.isfinite(value)) else value


def _summary(site: Site, calendar: Calendar) -> pd.DataFrame:
    rows = {}
    for name, component in site.items():
        trend, per_year = component.trend, YEAR if name in ("pr", "pet") else 1
        held_from = calendar.date_of(component.drift_limits[1]).year
        rows[name] = {
            "unit": "°C" if per_year == 1 else "mm/year",
            "first": calendar.date_of(component.observed[0]),
            "last": calendar.date_of(component.observed[1]),
            "years": component.count / YEAR,
            "mean": trend.mean * per_year,
            "trend_per_decade": 10 * trend.slope * per_year,
            "trend_error": 10 * trend.error * per_year or np.nan,
            "drift_held_from": held_from if component.anomaly_law else np.nan,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("variable")


def _carried_forward(site: Site) -> pd.DataFrame:
    rows, sums = {}, np.column_stack([np.ones(5), np.eye(5)[:, 1:]])
    for name, component in site.items():
        change = component.change
        assert change
        unit, scale = ("°C", 1) if name in TEMPERATURES else ("%", 100)
        columns = []
        for slopes, size, imposed in (
            (change.per_year, 10 * scale, component.ratio[1] * YEAR),
            (change.per_degree, scale, np.nan),
        ):
            values = [imposed if component.imposed else slopes.values[0], *slopes.values[1:]]
            columns += [size * sums @ values, size * np.linalg.norm(sums @ slopes.errors, axis=1)]
        for season, row in zip(("year", *SEASONS), np.transpose(columns), strict=True):
            rows[name, season] = (unit, *row, *change.years)
    figures = ["per_decade", "per_decade_error", "per_degree", "per_degree_error"]
    table = pd.DataFrame(rows.values(), columns=["unit", *figures, "first", "last"])
    return table.set_axis(pd.MultiIndex.from_tuples(rows, names=["variable", "season"]))


def _coefficients(site: Site) -> pd.DataFrame:
    rows = [
        (name, scheme, *row)
        for name, component in site.items()
        for scheme, own in (
            ("long_term", _cycle_rows(component.long_term)),
            ("memory", _equation_rows(component.equation)),
            ("variance", _cycle_rows(component.variance)),
        )
        for row in own
    ]
    labels = ["variable", "scheme", "term", "part", "quantity"]
    table = pd.DataFrame(rows, columns=[*labels, "estimate", "std_error"])
    # Levels in order of appearance let pandas select rows without sorting them first.
    ordered = {label: pd.CategoricalDtype(table[label].unique()) for label in labels[:2]}
    return table.astype(ordered).set_index(labels)


def _pivots(site: Site) -> pd.DataFrame:
    pivots = {name: c.pivots for name, c in site.items() if c.pivots is not None}
    columns = ["simulated", "observed"]
    tables = {name: pd.DataFrame(x[1:].T, x[0].astype(int), columns) for name, x in pivots.items()}
    return pd.concat(tables, names=["variable", "rank"])


def _cycle_rows(cycle: Cycle) -> Iterator[_Row]:
    for (part, quantity), value, error in zip(LAYOUT, cycle.values, cycle.errors, strict=True):
        if value or error:
            yield "", part, quantity, value, error or np.nan


def _equation_rows(equation: Equation) -> Iterator[_Row]:
    for predictor, lag, weights, errors in zip(
        equation.predictors, equation.lags, equation.weights, equation.errors, strict=True
    ):
        day = f"t-{lag}" if lag else "t"
        term = predictor if predictor == INTERCEPT else f"{predictor}({day})"
        for part, (first, *second) in COEFFICIENT_PARTS.items():
            if errors[first] and second:
                wave = complex(weights[first], weights[first + 1])
                yield term, part, "amplitude", abs(wave), errors[first]
                yield term, part, "phase", float(np.angle(wave)), errors[first + 1]
            elif errors[first]:
                yield term, part, "value", weights[first], errors[first]


def regional_rain_trend(
    network: xr.Dataset, *, neighbours: int = 8, power: float = 1.0
) -> pd.DataFrame:
    """Estimate each gauge's rain trend, and interpolate a steadier one from the gauges around it.

    The regional trend is Σ wⱼ·trendⱼ / Σ wⱼ over the nearest other gauges with 15 years of rain,
    with wⱼ = distance^-power (AP3C 5.4). Give it to `Model.recalibrate`.

    Parameters
    ----------
    network
        Daily rain ``(time, station)``, with the coordinates lat and lon.

    Returns
    -------
    pandas.DataFrame
        By station, in mm of yearly total per 10 years: `observed`, its `std_error`, and `regional`.
    """
    neighbours = check_integer("neighbours", neighbours, at_least=1)
    power = check_number("power", power, at_least=0, at_most=10)
    rain = _records.daily_weather(network, "network", needs=["pr"])
    distances = _records.distances_between(_records.places_of(rain))
    if "station" not in rain.dims or np.isnan(distances).all():
        raise InputError("network needs a station dimension, with the coordinates lat and lon.")
    codes = pd.Index([str(code) for code in rain["station"].to_numpy()], name="station")
    table = pd.DataFrame(np.nan, codes, ["observed", "std_error", "regional"])
    for record in _records.read_records(rain):
        if record.count("pr") >= ADVISED_YEARS * 365:
            trend = fit_trend(record.series["pr"], record.calendar)
            table.loc[record.station] = trend.slope * DECADE, trend.error * DECADE, np.nan
    distances[:, table["observed"].isna()] = np.nan
    np.fill_diagonal(distances, np.nan)
    apart = pd.DataFrame(distances, codes, codes).clip(lower=0.1)  # two gauges may share a site
    weights = (apart**-power).where(apart.rank(axis=1, method="first") <= neighbours)
    table["regional"] = (weights * table["observed"]).sum(axis=1) / weights.sum(axis=1)
    if table["regional"].isna().all():
        raise InputError(
            f"No gauge has a located neighbour with {ADVISED_YEARS} years of rain. "
            "Give a wider network."
        )
    return table


def targets_by_station(
    rain_trend: RainTrend, codes: Sequence[Any], names: Mapping[str, str]
) -> dict[Any, float]:
    if isinstance(rain_trend, pd.DataFrame) and "regional" in rain_trend:
        rain_trend = rain_trend["regional"]
    if not isinstance(rain_trend, Mapping | pd.Series):
        return dict.fromkeys(codes, check_number("rain_trend", rain_trend))
    by_name = {fold(name): code for code, name in names.items()}
    given = {by_name.get(fold(str(key)), str(key)): value for key, value in rain_trend.items()}
    given |= {str(key): value for key, value in rain_trend.items()}  # a code comes before a name
    absent = [code or "this unnamed station" for code in codes if str(code) not in given]
    if absent:
        raise InputError(
            f"rain_trend has no value for {listing(absent)}. Add it, or give a number."
        )
    return {code: check_number(f"rain_trend[{code!r}]", given[str(code)]) for code in codes}


def recalibrated(
    site: Site, calendar: Calendar, trend: float, years: tuple[int, int] | None, seed: int
) -> Site:
    rain = site["pr"]
    middle = calendar.date_of(rain.centre).year
    years = _checked(
        (middle, min(middle + _HORIZON_YEARS, LAST_YEAR)) if years is None else years, calendar
    )
    if rain.rain_law is None:
        return _published.recalibrate(site, calendar, trend, years, seed)
    anchor, horizon = (calendar.day_of(pd.Timestamp(year, 6, 30)) for year in years)
    slope = trend / DECADE / (rain.trend.mean * YEAR)
    if not _TARGET_FACTORS[0] <= 1 + slope * (horizon - anchor) <= _TARGET_FACTORS[1]:
        raise InputError(
            f"{trend:g} mm per 10 years would change the yearly {rain.trend.mean * YEAR:.0f} mm "
            f"more than tenfold by {years[1]}. Give the change of the yearly total over ten years."
        )
    ratio = float(anchor), slope
    return {**site, "pr": replace(rain, ratio=ratio, ratio_limits=_TARGET_FACTORS, imposed=True)}


def _checked(years: Any, calendar: Calendar) -> tuple[int, int]:
    if np.shape(years) != (2,):
        raise InputError(f"years must be two years, such as (2000, 2050), not {years!r}.")
    earliest = calendar.origin + (calendar.first > 1)  # the first whole year
    first = check_integer("years[0]", years[0], at_least=earliest, at_most=LAST_YEAR - 1)
    return first, check_integer("years[1]", years[1], at_least=first + 1, at_most=LAST_YEAR)
