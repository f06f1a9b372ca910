"""The usual rainy seasons of a record, and the days between which their dates are sought."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from kit.agro._blocks import Date, Limits, as_date
from kit.agro._farming_year import Years, date_of_day, day_of_date
from kit.core.errors import InputError, check_choice
from kit.core.seasons import rainy_seasons

# Days of a calendar year of 365, by site: the usual start and end of each of two seasons.
SEASON_COORDS = ("rains_start", "rains_end", "second_rains_start", "second_rains_end")
ONSET_FROM, CESSATION_FROM, CESSATION_UNTIL = range(3)
_LEAD, _LONGEST_TAIL = 30, 150  # days
_ENOUGH_MEMBERS = 16


@dataclass(frozen=True)
class SeasonDate(Date):
    """One of the three days that bound the search for a season's onset and cessation.

    They are a month before the rains' usual start, a month before their usual end, and 150 days
    after that or the eve of the next search, whichever is first. `written` overrides any of them.
    The season belongs to the year in which the second falls.
    """

    edge: int
    season: int | None
    written: tuple[str | None, str | None, str | None]

    def __post_init__(self) -> None:
        check_choice("season", self.season, (None, 1, 2))
        for date in filter(None, self.written):
            day_of_date(date)

    def _limits(self, years: Years) -> Limits:
        return -years.lengths, 2 * years.lengths

    def _days(self, usual: xr.Dataset, years: Years) -> xr.Variable:
        """Its day number by year and site, for these `usual_seasons`."""
        days = usual.to_dataarray().transpose(..., "variable")
        kinds, kind_of = np.unique(days.data.reshape(-1, 4), axis=0, return_inverse=True)
        found = np.column_stack([self._at_one_site(x - _LEAD, years) for x in kinds])
        if np.isnan(found).all():
            raise InputError(
                f"The record shows no {'second ' if self.season == 2 else ''}rainy season. To seek "
                "one anyway, give its dates, as in indicator('onset', start='04-01', "
                "cessation_from='09-01')."
            )
        return xr.Variable(("year", *days.dims[:-1]), found[:, kind_of.reshape(days.shape[:-1])])

    def _at_one_site(self, usual: np.ndarray, years: Years) -> np.ndarray:
        own, other = (usual[2:], usual[:2]) if self.season == 2 else (usual[:2], usual[2:])
        start, middle, end = (
            day_of_date(date) if date else day
            for date, day in zip(self.written, (*own, np.nan), strict=True)
        )
        if np.isnan(start + middle):
            return np.full(len(years.labels), np.nan)
        before, after = (middle - start) % 365, (end - middle) % 365
        if np.isnan(end):
            after = np.nanmin([_LONGEST_TAIL, *((np.array([start, other[0]]) - 1 - middle) % 365)])
        first = day_of_date("07-01") if years.hemisphere == "south" else 1
        day = int((middle - first) % 365 + (-before, 0, after)[self.edge])
        return years.days(*date_of_day(first + day), shift=day // 365).astype(float)

    def __str__(self) -> str:
        if written := self.written[self.edge]:
            return str(as_date(written))
        rains = "the second rains" if self.season == 2 else "the rains"
        edges = f"a month before {rains} usually start", f"a month before {rains} usually end"
        return (*edges, "five months later at most")[self.edge]


def usual_seasons(weather: xr.Dataset, reference: xr.Dataset | None = None) -> xr.Dataset:
    """`SEASON_COORDS` at each site: the reference's or the weather's own, or else its rain's."""
    for source in (weather if reference is None else reference, weather):
        if SEASON_COORDS[0] in getattr(source, "coords", ()):
            usual = source.coords.to_dataset().reset_coords()
            usual = xr.Dataset(
                {x: usual.get(x, np.nan * usual["rains_start"]) for x in SEASON_COORDS}
            )
            if not set(usual.dims) <= set(weather.dims):
                raise InputError("The reference must be of the same station or stations.")
            return usual.reindex_like(weather)
    rain = weather["pr"].isel(member=slice(_ENOUGH_MEMBERS), missing_dims="ignore")
    monthly = rain.groupby("time.month").mean().compute().reindex(month=range(1, 13))
    monthly = monthly.mean({"member", "model"} & set(monthly.dims)).reset_coords(drop=True)

    def days_of(means: np.ndarray) -> np.ndarray:
        return np.append(rainy_seasons(means), [np.nan] * 4)[:4]

    days = xr.apply_ufunc(
        days_of, monthly, input_core_dims=[["month"]], output_core_dims=[["day"]], vectorize=True
    )
    return days.drop_attrs().assign_coords(day=list(SEASON_COORDS)).to_dataset("day")
