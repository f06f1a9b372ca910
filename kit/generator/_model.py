"""A fitted generator: what it learnt, and the ensembles it makes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.display import Result
from kit.core.errors import InputError, check_integer, listing
from kit.core.parallel import one_blas_thread
from kit.core.saving import PathLike, load_json, reading_saved, save_json
from kit.core.variables import VARIABLES
from kit.generator import _tables
from kit.generator._calendar import LAST_YEAR, Calendar, End, first_day, last_day
from kit.generator._fitting import _published
from kit.generator._fitting._component import Site
from kit.generator._fitting._records import position_of
from kit.generator._fitting._terms import ORDER
from kit.generator._future._projection import Projection
from kit.generator._future._rain_trend import RainTrend, recalibrated, targets_by_station
from kit.generator._future._scenarios import (
    CheckedScenario,
    Scenario,
    Warming,
    check_scenario,
    scenario_label,
    warming_label,
    warming_on,
)
from kit.generator._simulation._lazy import default_chunk, lazy_arrays
from kit.generator._simulation._plan import Mixing, Plan, assemble
from kit.generator._storage import plain, read_mixing, read_site, require

METHODS = ("extended", "published")
_KIND, _VERSION = "weather generator", 2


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
        return self._by_station(lambda site: _tables.summary(site, self._calendar))

    @property
    def trends(self) -> pd.DataFrame:
        """What the extended method carries forward, by variable and season, with standard errors.

        `per_decade` is the default, and `per_degree` of global warming serves under a scenario.
        Both are in °C, or in % of the mean for rain and PET. `first` and `last` are the years that
        they were learnt on, which in a network are the region's.
        """
        if self.method != "extended":
            raise InputError('The trends of method="published" are those of its coefficients.')
        return self._by_station(_tables.trends)

    @property
    def coefficients(self) -> pd.DataFrame:
        """The estimate and standard error of every term of the three schemes.

        Cycles are amplitude·sin(ωt + phase), with t = 1 on 1 January of the first year and phases
        in radians. Trends are per century. The extended method's memory and variance are those
        of normal scores, with their drifts shrunk. Its long-term drifts are shown as estimated:
        `trends` has what is kept of them.
        """
        return self._by_station(_tables.coefficients)

    @property
    def pivots(self) -> pd.DataFrame:
        """The published quantile correction: simulated and observed values by rank (rain: LRR)."""
        if self.method != "published":
            raise InputError('Only method="published" corrects its quantiles on pivot ranks.')
        return self._by_station(_tables.pivots)

    def simulate(
        self,
        members: int = 100,
        end: End = "2050-12-31",
        seed: int = 0,
        *,
        warming: Warming | None = None,
        scenario: Scenario | None = None,
        trend_uncertainty: bool | None = None,
        start: int | None = None,
        chunk_members: int | None = None,
        progress: bool = True,
    ) -> xr.Dataset:
        """Simulated daily weather from the first observed day to `end`, lazy and in float32.

        Member k is the same whatever `members`, `end`, the chunks or the workers.

        Parameters
        ----------
        end
            A date, a year, or None for the last observed day.
        warming
            Replaces the temperatures' trend after the last observed day: °C per decade, or °C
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
            A year to begin in, if that is before the record. It gives other members.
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
        record, checked = self._calendar, check_scenario(scenario)
        calendar = Calendar(record.origin, first_day(start, record), last_day(end, record))
        uncertain = self.method == "extended" if trend_uncertainty is None else trend_uncertainty
        plan = self._plan(calendar.with_spin_up(), warming, bool(uncertain), checked)
        chunk = default_chunk(plan) if chunk_members is None else chunk_members
        chunk, network = check_integer("chunk_members", chunk, at_least=1), bool(self.stations)
        arrays = lazy_arrays(plan, seed, members, chunk, network=network, progress=progress)
        dims = ("time", "station", "member") if network else ("time", "member")
        place = {
            key: ("station", value) if isinstance(value, list) else value
            for key, value in self._coordinates.items()
        }
        attrs = {"source": f"Simulated by the hydroclim-kit weather generator ({self.method})"}
        attrs |= {"seed": str(seed)} | self._years_learnt()
        if warming is not None:
            attrs["warming"] = warming_label(warming)
        if checked is not None:
            attrs["scenario"] = scenario_label(checked)
        if uncertain:
            attrs["trend_uncertainty"] = "spread across members"
        return xr.Dataset(
            {name: (dims, array, VARIABLES[name].attrs) for name, array in arrays.items()},
            {"time": calendar.dates, "member": np.arange(members), **place},
            attrs,
        )

    def recalibrate(
        self, rain_trend: RainTrend, *, years: tuple[int, int] | None = None
    ) -> "Model":
        """A model whose yearly rain gains `rain_trend` mm per decade (AP3C 5.4).

        Rain is multiplied by a straight line that is 1 in the first of `years`. The extended method
        keeps the differences between its seasons' trends.

        Parameters
        ----------
        rain_trend
            A number, one by station, or the table of `regional_rain_trend` for its `regional`.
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
        targets = targets_by_station(rain_trend, rainy)
        sites = [
            recalibrated(site, self._calendar, targets[code], years, self._seed)
            if "pr" in site
            else site
            for code, site in zip(codes, self._sites, strict=True)
        ]
        return replace(self, _sites=tuple(sites))

    def save(self, path: PathLike) -> None:
        """Write the model as JSON. With a seed, that file is the whole ensemble."""
        first, last = self.period
        content = {
            "method": self.method,
            "period": [f"{first:%Y-%m-%d}", f"{last:%Y-%m-%d}"],
            "seed": self._seed,
            "coordinates": {k: _replacing_gaps(v, None) for k, v in self._coordinates.items()},
            "sites": plain(self._sites),
            "mixing": plain(self._mixing),
        }
        save_json(path, _KIND, _VERSION, content)

    def _alone(self, station: str | None) -> "Model":
        """One station of a network, with the same climate but other draws."""
        if not self.stations:
            return self
        position = position_of(station, self.stations)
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
        rise = None if warming is None else warming_on(warming, calendar.days, self._calendar)
        last = self._calendar.last
        tracks = [
            Projection(
                site,
                calendar,
                last_observed=last,
                warming=rise,
                scenario=scenario,
                trend_uncertainty=uncertain,
            ).tracks()
            for site in self._sites
        ]
        return assemble(tracks, calendar, self._mixing)

    def _by_station(self, table_of: Callable[[Site], pd.DataFrame]) -> pd.DataFrame:
        tables = [table_of(site) for site in self._sites]
        return (
            pd.concat(tables, keys=self.stations, names=["station"]) if self.stations else tables[0]
        )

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
        version = int(saved["format_version"])
        require(method in METHODS, "the method")
        require(calendar.origin <= calendar.years[-1] <= LAST_YEAR, "the period")
        sites = tuple(read_site(site, method, calendar, version) for site in saved["sites"])
        place = {key: _replacing_gaps(x, np.nan) for key, x in saved["coordinates"].items()}
        lengths = {len(value) for value in place.values() if isinstance(value, list)}
        require((lengths or {1}) == {len(sites)}, "the list of stations")
        mixing = read_mixing(saved["mixing"], sites, version)
        model = Model(method, calendar, sites, place, mixing, int(saved["seed"]))
        values = [x for value in place.values() for x in np.ravel(np.array(value, object))]
        require(all(isinstance(x, str | int | float) for x in values), "the coordinates")
        require(model._seed >= 0, "the seed")
        repr(model)  # dates out of range show here, and not at first use
        require(bool(model.stations) == bool(lengths), "the list of stations")
    return model


def _replacing_gaps(value: Any, gap: float | None) -> Any:
    """JSON has no NaN, and writes None in its place."""
    if isinstance(value, list):
        return [_replacing_gaps(item, gap) for item in value]
    return gap if value is None or (isinstance(value, float) and not np.isfinite(value)) else value
