"""Simulated weather set beside the observed: on the fitted years, and on unseen ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from kit.core.errors import InputError, check_integer, check_number, collecting_warnings, listing
from kit.core.variables import VARIABLES, get_variable
from kit.core.weather import WeatherLike
from kit.generator._fit import fit
from kit.generator._model import Model
from kit.generator._records import (
    YEAR,
    Calendar,
    daily_weather,
    monthly_mean,
    one_station,
    select_station,
)
from kit.generator._schemes import Series
from kit.generator._terms import heat_of
from kit.generator._trends import Scenario, check_scenario
from kit.generator._yearly import WET_DAY_MM, HeatLink, Years, rain_year

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_WHOLE_YEAR, _FEWEST_YEARS_FOR_SPREAD = 0.9, 5
_ONSET_MM = 19.999  # 20 mm, however tenths add up
_Statistic = tuple[str, str, np.ndarray]
_FIT_YEARS, _TEST_YEARS, _FEWEST_FIT_YEARS = 30, 20, 3
_COMPLETE = 0.9  # of a year's days, and of the years to judge
_LEAST_TO_FIT = 2 / 3  # of the days


def fidelity(
    model: Model,
    weather: WeatherLike,
    *,
    station: str | None = None,
    members: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Compare the statistics of `weather` with those of members given the same days and gaps.

    They are monthly means, the spread of detrended yearly values, mean yearly extremes, and for
    rain the share of dry days and the mean of each year's longest dry spell. Rain's yearly
    totals keep its wet season whole. The two wettest months also give their longest spell under
    1 mm, the first 20 mm in three days from four months before them (six months if there is none),
    and, with a month on each side, the correlation between years of rain and Tx.

    Give years that the model has not seen to make a hindcast. `station` picks one out of a network.

    Returns
    -------
    pandas.DataFrame
        By variable and statistic: `unit`, `observed`, the members' mean `simulated`, and their
        5% and 95% points `low` and `high`.
    """
    both, calendar = _side_by_side(model, weather, station, members, seed)
    rows = {}
    for name, values in both.items():
        season = _wettest_months(both, calendar) if name == "pr" else ()
        for statistic, unit, result in (*_statistics(name, values, calendar), *season):
            spread = np.quantile(result[1:], [0.05, 0.95])
            rows[name, statistic] = (unit, result[0], result[1:].mean(), *spread)
    index = pd.MultiIndex.from_tuples(rows, names=["variable", "statistic"])
    return pd.DataFrame(rows.values(), index, ["unit", "observed", "simulated", "low", "high"])


def three_way_check(
    model: Model,
    weather: WeatherLike,
    variable: str = "tasmax",
    threshold: float = 30.0,
    *,
    below: bool = False,
    station: str | None = None,
    members: int = 100,
    seed: int = 0,
) -> pd.DataFrame:
    """Count the days a year at or above `threshold` (or `below` it) in three ways (AP3C 5.3).

    The rows are the observed years, the members in the middle year, and the members' means over
    the observed years. The three means should be close. `yearly_sd` should be similar too, though
    a little lower in simulations since it leaves out the trend: in the last row it is `sd` times
    the root of the number of years.
    """
    name, threshold = get_variable(variable).name, check_number("threshold", threshold)
    both, calendar = _side_by_side(model, weather, station, members, seed)
    if name not in both:
        raise InputError(f"{name} must be both observed and simulated. Choose {listing(both)}.")
    years = Years(both[name][:, 0], calendar, _WHOLE_YEAR)
    if len(years.years) < 2:
        raise InputError(f"The check needs two years of {name} that are at least 90% complete.")
    reaches, middle = np.less_equal if below else np.greater_equal, len(years.years) // 2
    counts = years.totals(reaches(both[name], np.float32(threshold)))
    samples = {
        "observed years": counts[:, 0],
        f"members in {years.years[middle]}": counts[middle, 1:],
        f"members' means, {years.years[0]}–{years.years[-1]}": counts[:, 1:].mean(axis=0),
    }
    rows = [(len(x), x.min(), x.max(), x.mean(), x.std(ddof=1)) for x in samples.values()]
    table = pd.DataFrame(rows, list(samples), ["count", "minimum", "maximum", "mean", "sd"])
    return table.assign(yearly_sd=table["sd"] * [1, 1, np.sqrt(len(years.years))])


def _side_by_side(
    model: Model, weather: WeatherLike, station: str | None, members: int, seed: int
) -> tuple[Series, Calendar]:
    members = check_integer("members", members, at_least=2)
    model = check_model(model)._alone(station)
    frame = one_station(daily_weather(weather), station).loc[model.period[0] :]
    frame = frame[[name for name in model.variables if name in frame]].dropna(axis=1, how="all")
    if frame.empty:
        raise InputError(
            f"weather has no value of {listing(model.variables)} from "
            f"{model.period[0]:%Y-%m-%d} on, where the model starts."
        )
    covered = frame.loc[frame.first_valid_index() : frame.last_valid_index()]
    return _beside(covered, model, members, seed)


def _beside(
    frame: pd.DataFrame, model: Model, members: int, seed: int, **future: Any
) -> tuple[Series, Calendar]:
    """``(day, 1 + member)`` for each variable of `frame`, the record first."""
    start, end = frame.index[[0, -1]]
    ensemble = model.simulate(members, end, seed, start=start, progress=False, **future).compute()
    both = {name: np.column_stack([frame[name].astype("f4"), ensemble[name]]) for name in frame}
    return both, Calendar.covering(start, end)


def check_model(model: Model) -> Model:
    if not isinstance(model, Model):
        raise InputError(
            f"model must come from kit.generator.fit, not be a {type(model).__name__}."
        )
    return model


def _statistics(name: str, values: np.ndarray, calendar: Calendar) -> Iterator[_Statistic]:
    """Of each column. The first is the observed one, whose gaps all of them get."""
    variable, years = VARIABLES[name], Years(values[:, 0], calendar, _WHOLE_YEAR)
    months = rain_year(values[:, 0], calendar) if name == "pr" else range(12)
    seasons = Years(values[:, 0], calendar, _WHOLE_YEAR, months)
    unit = variable.unit
    for month, label in enumerate(MONTHS):
        days = years.known & (calendar.months == month)
        if days.any():
            yield f"mean in {label}", unit, values[days].mean(axis=0, dtype=float)
    if name == "pr":
        yield "share of dry days", "", (values[years.known] == 0).mean(axis=0)
    if len(seasons.years) >= _FEWEST_YEARS_FOR_SPREAD:
        spread = seasons.spread(values) * (YEAR if variable.is_amount else 1)
        yield "year-to-year spread", "mm/year" if variable.is_amount else unit, spread
    if len(years.years) == 0:
        return
    yield "highest day of the year", unit, years.maxima(values).mean(axis=0)
    if not variable.is_amount:
        yield "lowest day of the year", unit, -years.maxima(-values).mean(axis=0)
    if name == "pr":
        pentads = years.running_totals(values, 5)
        yield "wettest 5 days of the year", "mm", years.maxima(pentads).mean(axis=0)
        yield "longest dry spell", "days", years.longest_spells(values == 0).mean(axis=0)
        yield (
            "longest spell under 1 mm",
            "days",
            years.longest_spells(values < WET_DAY_MM).mean(axis=0),
        )


def _wettest_months(weather: Series, calendar: Calendar) -> Iterator[_Statistic]:
    """What a farmer asks of the two months that are wettest together."""
    rain, heat = weather["pr"], heat_of(weather)
    means = np.nan_to_num(monthly_mean(rain[:, 0], calendar.months))
    month = int(np.argmax(means + np.roll(means, -1)))
    core, approach = (
        Years(rain[:, 0], calendar, _WHOLE_YEAR, range(month - lead, month + 2)) for lead in (0, 4)
    )
    if len(core.years):
        spells = core.longest_spells(rain < WET_DAY_MM)
        yield "longest dry spell in the wettest months", "days", spells.mean(axis=0)
        yield "share of years in which it reaches 10 days", "", (spells >= 10).mean(axis=0)
    if len(approach.years):
        starts = approach.maxima(-calendar.days[:, None])
        has_rained = approach.running_totals(rain, 3) >= _ONSET_MM
        onsets = approach.maxima(np.where(has_rained, -calendar.days[:, None], -np.inf))
        waits = np.minimum(starts - onsets, YEAR / 2).mean(axis=0)
        yield "first 20 mm in three days", f"days after 1 {MONTHS[month - 4]}", waits
    if heat:
        link = HeatLink(rain[:, 0], weather[heat][:, 0], calendar, month)
        if link.count >= _FEWEST_YEARS_FOR_SPREAD:
            yield "correlation of the season's rain and heat", "", link.of(rain, weather[heat])


def hindcast(
    weather: WeatherLike,
    *,
    fit_years: int | None = None,
    test_years: int | None = None,
    step: int = 7,
    scenario: Scenario | None = None,
    trend_uncertainty: bool = True,
    hot_day: float = 30.0,
    station: str | None = None,
    members: int = 1000,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit early years, project, and see whether the following years fall in the fan.

    A case starts in the record's first year, and every `step` years after. It judges averages
    over all its unseen years: of each variable, of the days a year with Tx ≥ `hot_day`, and of each
    year's longest spell under 1 mm. About 80% of many cases should be `inside`; those of one
    station overlap, so that they tend to hit or miss together.

    Parameters
    ----------
    fit_years, test_years
        30 and 20, of which 90% must be nearly complete. A shorter record is split in that ratio.
    scenario, trend_uncertainty
        As in `Model.simulate`. Any scenario knows the global warming observed until 2018.
    station
        Picks one out of a network.

    Returns
    -------
    pandas.DataFrame
        By statistic and first fitted year: the years judged, `test_from` and `test_until`; `unit`;
        `observed`; the members' `low` (10%), `median` and `high` (90%); `inside`; and `crps`, the
        continuous ranked probability score, a mean error that is lowest for a fan both narrow
        and right.

    Examples
    --------
    >>> import kit
    >>> table = hindcast(kit.datasets.station("brussels")[["tasmax"]], members=50)
    >>> table[["test_from", "test_until"]].loc["mean Tx"].to_dict("index")
    {1976: {'test_from': 1994, 'test_until': 2005}}
    """
    step = check_integer("step", step, at_least=1)
    members = check_integer("members", members, at_least=10)
    hot_day = check_number("hot_day", hot_day)
    future = {"scenario": check_scenario(scenario), "trend_uncertainty": trend_uncertainty}
    dataset = select_station(daily_weather(weather), station)
    frame = one_station(dataset)
    years = frame.dropna(how="all").index.year
    if years.empty:
        raise InputError("weather has no value at all.")
    fitted, judged = _lengths(years[-1] - years[0] + 1, fit_years, test_years)
    rows = {}
    for first in range(years[0], years[-1] - fitted + 1, step):
        seen = frame.loc[str(first) : str(first + fitted - 1)]
        unseen = frame.loc[str(first + fitted) : str(first + fitted + judged - 1)]
        whole = (unseen.groupby(unseen.index.year).count() >= _COMPLETE * 365).sum()
        is_fitted = seen.count() >= _LEAST_TO_FIT * fitted * YEAR
        names = frame.columns[is_fitted & (whole >= _COMPLETE * judged)]
        if names.empty:
            continue
        with collecting_warnings():  # of records that are short on purpose
            model = fit(dataset[list(frame.columns[is_fitted])].reindex(time=seen.index), seed=seed)
        judgeable = unseen[names.intersection(model.variables)]
        both, calendar = _beside(judgeable, model, members, seed, **future)
        span = {"test_from": unseen.index[0].year, "test_until": unseen.index[-1].year}
        for name, days in both.items():
            for label, unit, values in _averages(name, days, calendar, hot_day):
                rows[label, first] = span | {"unit": unit} | _scores(values[0], values[1:])
    if not rows:
        raise InputError(
            f"No {fitted} years of {listing(frame)} are followed by {judged} nearly complete ones. "
            "Lower fit_years or test_years."
        )
    index = pd.MultiIndex.from_tuples(rows, names=["statistic", "fit_from"])
    return pd.DataFrame(rows.values(), index).sort_index()


def _lengths(span: int, fitted: int | None, judged: int | None) -> tuple[int, int]:
    """The years to fit and to judge, where the user leaves them to the record's `span`."""
    if judged is not None:
        judged = check_integer("test_years", judged, at_least=1)
    if fitted is None:
        usual = min(_COMPLETE * _TEST_YEARS, span * _TEST_YEARS / (_FIT_YEARS + _TEST_YEARS))
        fitted = int(np.clip(span - (judged or usual), _FEWEST_FIT_YEARS, _FIT_YEARS))
    fitted = check_integer("fit_years", fitted, at_least=_FEWEST_FIT_YEARS)
    return fitted, judged or int(np.clip(span - fitted, 1, _TEST_YEARS))


def _averages(
    name: str, values: np.ndarray, calendar: Calendar, hot_day: float
) -> Iterator[tuple[str, str, np.ndarray]]:
    """Of each column. The first is the observed one, whose gaps all of them get."""
    variable, years = VARIABLES[name], Years(values[:, 0], calendar, _COMPLETE)
    days = years.totals(np.ones((len(values), 1))).sum()
    mean = years.totals(values).sum(axis=0) / days
    if variable.is_amount:
        yield "yearly rain" if name == "pr" else "yearly PET", "mm", mean * YEAR
    else:
        yield f"mean {variable.french}", "°C", mean
    if name == "tasmax":
        yield "hot days", "days", years.totals(values >= hot_day).mean(axis=0)
    if name == "pr":
        yield "longest dry spell", "days", years.longest_spells(values < WET_DAY_MM).mean(axis=0)


def _scores(observed: float, members: np.ndarray) -> dict[str, float]:
    low, median, high = np.quantile(members, [0.1, 0.5, 0.9])
    count = len(members)
    half_spread = (2 * np.arange(count) - count + 1) @ np.sort(members) / (count * (count - 1))
    crps = np.abs(members - observed).mean() - half_spread
    fan = {"observed": observed, "low": low, "median": median, "high": high}
    return fan | {"inside": low <= observed <= high, "crps": crps}
