"""How much an indicator changes between two years, with its 80% range, in figures and in words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from kit.agro._farming_year import DATE_UNITS, day_name
from kit.agro._statistics import RUN_YEARS, cases_of, for_each_indicator, index_of, sorted_quantiles
from kit.core.errors import check_integer, warn
from kit.core.parallel import one_blas_thread
from kit.core.wording import Message, Wording, wording

_REACH = 10
_ENOUGH = 0.75
_FEWEST_YEARS_OF_A_RUN = 8
_STANDARD_ERRORS = 2.5
_RANGE = (0.1, 0.9)
_NORMAL_90 = 1.2816
_BY_MEDIAN = ("date", "ratio")
_FAR_AHEAD, _FAR_BACK = 50, 10  # years


@dataclass(frozen=True)
class Change:
    """All that a sentence tells."""

    start: int
    end: int
    units: str = ""
    kind: str = ""
    before: float = math.nan
    after: float = math.nan
    low: float = math.nan
    high: float = math.nan
    # The shares of years that have a value, which are told when there is no typical one.
    share_before: float = math.nan
    share_after: float = math.nan
    agree: int = 0
    models: int = 0
    is_event: bool = False
    is_simulated: bool = True
    has_fixed_trend: bool = False
    # Whether the change stands out from an ensemble's sampling noise.
    is_clear: bool = True

    @property
    def years(self) -> tuple[int, int]:
        return self.start, self.end

    @property
    def change(self) -> float:
        return self.after - self.before

    @property
    def is_sure(self) -> bool:
        """Whether the change has a sign, and is large enough to show in its sentence."""
        if not self.has_sign:
            return False
        is_same = round(self.before, self.digits) == round(self.after, self.digits)
        return round(self.change, self.digits) != 0 and (self.kind == "date" or not is_same)

    @property
    def digits(self) -> int:
        """The decimals that are told."""
        size = max(abs(self.before), abs(self.after))
        if self.kind == "date" or size >= 50:
            return 0
        return 1 if size >= 5 or self.units == "°C" else 2

    @property
    def has_sign(self) -> bool:
        """Whether the whole range has one sign, which four models in five share."""
        return bool(
            self.is_clear and self.low * self.high > 0 and 5 * self.agree >= 4 * self.models
        )


def change(
    values: xr.Dataset | xr.DataArray, start: int = 2000, end: int = 2050, *, language: str = "en"
) -> pd.DataFrame:
    """The typical value of each indicator in two years, the change, and its 80% range.

    Typical means the median for dates and ratios, and the mean for sums and counts. It is read
    from a straight line through the years nearby, which stays unbiased in the last year. The range
    is that of the climate's change, and not of one year's weather:

    - in an ensemble, it is the spread of the members' own trends;
    - with a `model` dimension, `change` is the models' median, and the range their 10% to 90%;
    - in one run, it is what the weather of the 31 years around each date leaves unknown.

    A warning says when `start` or `end` is far from the years that a generator learnt on.

    Parameters
    ----------
    values
        What `indicators` gave, one of its variables, or any Series with one value a year.
    start, end
        The years to compare.
    language
        Of the names and sentences: "en" or "fr".

    Returns
    -------
    DataFrame
        One row for each indicator (and station or soil), with `name`, `units`, `before`, `after`,
        `change`, a plain `sentence`, `low` and `high`. With models, `agree` of the `models` have
        the median's sign. Figures are NaN where most years have no value.
    """
    wording(language)
    messages: dict[Message, None] = {}

    def table(array: xr.DataArray) -> pd.DataFrame:
        years = array["year"].to_numpy()
        first, last = (
            check_integer(name, year, at_least=years.min(), at_most=years.max())
            for name, year in (("start", start), ("end", end))
        )
        messages.update(dict.fromkeys(far_from_the_record(array.attrs, first, last)))
        found = [change_of(case, years, first, last, array.attrs) for case in cases_of(array)]
        return change_table(array, found, language)

    result = for_each_indicator(values, table)
    for message in messages:
        warn(message)
    return result


def change_table(values: xr.DataArray, changes: list[Change], language: str) -> pd.DataFrame:
    """The rows of `change` for one indicator, from the change of each of its `cases_of`."""
    name, rows = name_in(language, values), []
    for x in changes:
        row = {"name": name, "units": x.units, "before": x.before, "after": x.after}
        row |= {"change": x.change, "sentence": sentence_of(x, name, language)}
        row |= {"low": x.low, "high": x.high}
        rows.append(
            row | ({"agree": x.agree, "models": x.models} if "model" in values.dims else {})
        )
    return pd.DataFrame(rows, index_of(values))


def far_from_the_record(attrs: Mapping[Any, Any], *years: int) -> list[Message]:
    """A message for each year to which a generator's trend is carried too far."""
    ends = [attrs.get(f"trend_{x}", attrs.get(f"observed_{x}")) for x in ("from", "until")]
    if None in ends:
        return []
    first, last = (int(str(end)[:4]) for end in ends)
    ahead = min(_FAR_AHEAD, 2 * (last - first + 1))
    return [
        Message(f"agro.{key}", year=year, distance=distance, first=first, last=last)
        for year in years
        for key, distance, limit in (
            ("far_horizon", year - last, ahead),
            ("far_baseline", first - year, _FAR_BACK),
        )
        if distance > limit
    ]


@one_blas_thread
def change_of(
    case: np.ndarray, years: np.ndarray, start: int, end: int, attrs: Mapping[Any, Any]
) -> Change:
    """For one of `cases_of`, which has these attributes."""
    blank = Change(
        start,
        end,
        units=attrs.get("units", ""),
        kind=attrs.get("kind", ""),
        is_event="if_never" in attrs or "never_until" in attrs,
        is_simulated=case.shape[-1] > 1 or len(case) > 1,
        has_fixed_trend="observed_until" in attrs and "trend_uncertainty" not in attrs,
    )
    if "never_until" in attrs:  # a year without frost has a day number, but no date to quote
        case = np.where(case <= attrs["never_until"], -np.inf, case)
    estimate = _of_members if case.shape[-1] > 1 else _of_one_run
    changes = [estimate(blank, years, run) for run in case]
    return _of_models(changes, case)


def _of_models(changes: list[Change], values: np.ndarray) -> Change:
    """Models without weather around either year are left out."""
    present = [x for x in changes if not np.isnan(x.share_before + x.share_after)] or changes
    known = [x for x in present if not np.isnan(x.change)]
    if 2 * len(known) <= len(present):
        before, after = np.mean([(x.share_before, x.share_after) for x in present], axis=0)
        undefined = next(x for x in present if np.isnan(x.change))
        return replace(undefined, share_before=before, share_after=after)
    if len(known) == 1:
        return replace(known[0], agree=1, models=1)
    steps = np.array([x.change for x in known])
    before, median = float(np.median([x.before for x in known])), float(np.median(steps))
    low, high = np.quantile(steps, _RANGE)
    agree = int(np.sum(np.sign(steps) == np.sign(median)))
    after = max(before + median, 0.0) if _is_amount(known[0], values) else before + median
    found = replace(
        known[0], before=before, after=after, is_clear=True, agree=agree, models=len(known)
    )
    return _with_range(found, found.change - low, max(high - found.change, 0), values)


def _of_members(blank: Change, years: np.ndarray, members: np.ndarray) -> Change:
    shares = np.isfinite(members).mean(axis=1)
    if blank.kind in _BY_MEDIAN:
        typical = sorted_quantiles(np.sort(members), [0.5])[:, 0]
    else:
        typical = np.nansum(members, axis=1) / np.maximum(shares * members.shape[1], 1)
    typical = np.where(shares > 0.5, typical, np.nan)
    (before, noise), (after, later_noise) = (_local_line(years, typical, x) for x in blank.years)
    then, later = (_local_line(years, shares, year)[0] for year in blank.years)
    found = replace(blank, before=before, after=after, share_before=then, share_after=later)
    if np.isnan(found.change):
        return found
    error = np.hypot(noise, later_noise) * (blank.start != blank.end)
    spread = (0, 0) if blank.has_fixed_trend else _spread_of_trends(blank, years, members, shares)
    below, above = np.hypot(spread, _NORMAL_90 * error)
    is_clear = bool(abs(found.change) > _STANDARD_ERRORS * error)
    if not is_clear:  # what sampling noise could have made has no sign
        below, above = max(below, found.change), max(above, -found.change)
    return _with_range(replace(found, is_clear=is_clear), below, above, members)


def _spread_of_trends(
    blank: Change, years: np.ndarray, members: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """How far the 10% and 90% of the members' changes of climate lie from their centre.

    A parabola through a member's departures from the ensemble gives its own change, blurred by
    its weather. Given the climate, years are independent, so the residuals tell the variance that
    the weather adds. The changes are drawn in towards their centre until that much is gone.
    """
    middle, half = np.mean(blank.years), abs(blank.end - blank.start) / 2
    rows = (np.abs(years - middle) <= half + _REACH) & (shares > 0.25)
    if rows.sum() < 3:
        return np.zeros(2)
    values = members[rows]
    if shares[rows].min() < 1:
        is_finite = np.isfinite(values)
        least = values.min(axis=1, where=is_finite, initial=np.inf, keepdims=True)
        values = values.clip(least, values.max(axis=1, where=is_finite, initial=-np.inf)[:, None])
        # Only the years that have a value respond to a member's climate.
        values = np.nan_to_num(values - np.nanmean(values, axis=1)[:, None]) / shares[rows, None]
    departures = values - values.mean(axis=1, keepdims=True)
    terms = 3 if rows.sum() > _REACH else 2
    design = np.vander(years[rows] - middle, terms)
    solver = np.linalg.pinv(design)
    weights = np.diff(np.vander(np.array(blank.years) - middle, terms), axis=0)[0] @ solver
    residuals = departures - design @ (solver @ departures)
    leverage = np.einsum("ij,ji->i", design, solver)
    weather = weights**2 @ (np.mean(residuals**2, axis=1) / np.maximum(1 - leverage, 1e-9))
    changes = weights @ departures
    if changes.var() <= weather:
        return np.zeros(2)
    centre = np.median(changes) if blank.kind in _BY_MEDIAN else 0
    return np.abs(np.quantile(changes, _RANGE) - centre) * np.sqrt(1 - weather / changes.var())


def _of_one_run(blank: Change, years: np.ndarray, run: np.ndarray) -> Change:
    (before, noise, then), (after, later_noise, later) = (
        _normal(years, run[:, 0], year, blank) for year in blank.years
    )
    found = replace(blank, before=before, after=after, share_before=then, share_after=later)
    shared = max(0, 1 - abs(blank.end - blank.start) / RUN_YEARS)  # of the two windows' years
    margin = np.hypot(noise, later_noise) * np.sqrt(1 - shared)
    return _with_range(found, margin, margin, run)


def _normal(
    years: np.ndarray, series: np.ndarray, year: int, blank: Change
) -> tuple[float, float, float]:
    """A run's typical value in `year`, its 80% margin, and the share of years that have one."""
    near = np.abs(years - year) <= RUN_YEARS // 2
    values, offsets = series[near], years[near] - year
    is_there, is_finite = ~np.isnan(values), np.isfinite(values)
    # A run that stops short of the year says nothing of it.
    if not (is_there[offsets <= 1].any() and is_there[offsets >= -1].any()):
        return np.nan, np.nan, np.nan
    share = is_finite.sum() / (is_there.sum() if blank.is_event else len(values))
    if is_finite.sum() < _FEWEST_YEARS_OF_A_RUN or 2 * is_finite.sum() <= is_there.sum():
        return np.nan, np.nan, share
    slope, value, error = _line(offsets[is_finite], values[is_finite])
    if blank.kind in _BY_MEDIAN:
        value = float(np.median((values - slope * offsets)[is_there]))
        error *= np.sqrt(np.pi / 2)
    value = max(value, 0) if values[is_finite].min() >= 0 else value
    return value, error * stdtrit(is_finite.sum() - 2, _RANGE[1]), share


def _is_amount(found: Change, values: np.ndarray) -> bool:
    return found.kind != "date" and not (values < 0).any()


def _with_range(found: Change, below: float, above: float, values: np.ndarray) -> Change:
    """An amount that is never negative cannot lose more than it has."""
    low = np.maximum(found.change - below, -found.before if _is_amount(found, values) else -np.inf)
    return replace(found, low=float(low) + 0.0, high=float(found.change + above))


def _local_line(years: np.ndarray, series: np.ndarray, year: int) -> tuple[float, float]:
    """The value in `year` of a line through the years nearby, and its standard error."""
    near = np.abs(years - year) <= _REACH
    known = near & np.isfinite(series)
    if not known.any() or known.sum() < _ENOUGH * near.sum():
        return np.nan, np.nan
    _, value, error = _line(years[known] - year, series[known])
    # A line can dip under zero where a count dies out.
    return max(value, 0.0) if series[known].min() >= 0 else value, error


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float, float]:
    """The slope, the value at 0, and the standard error of that value."""
    centred = x - x.mean()
    squares = float(centred @ centred) or np.inf
    slope = centred @ y / squares
    variance = np.sum((y - y.mean() - slope * centred) ** 2) / max(len(y) - 2, 1)
    error = np.sqrt(variance * (1 / len(y) + x.mean() ** 2 / squares))
    return float(slope), float(y.mean() - slope * x.mean()), float(error)


def name_in(language: str, values: xr.DataArray) -> str:
    english = values.attrs.get("long_name", values.name)
    return str(values.attrs.get("french_name", english) if language == "fr" else english)


def sentence_of(found: Change, name: str, language: str) -> str:
    words = wording(language)
    say, common = words["change"], {"name": name, "start": found.start, "end": found.end}
    if math.isnan(found.change):
        shares = (found.share_before, found.share_after)
        before, after = (words.percent(min(x, 1) if x > 0 else 0) for x in shares)
        years = say["simulated_years" if found.is_simulated else "years"]
        template = say["rare_event" if found.is_event else "rare_value"]
        return template.format(before=before, after=after, years=years, **common)
    told = (
        (found.before, found.after) if found.is_clear else ((found.before + found.after) / 2,) * 2
    )
    key, parts = (_of_date if found.kind == "date" else _of_amount)(found, *told, words)
    parts["range"] = _range(found, parts["range"], words)
    sentences = [say[key].format(**parts, **common)]
    if not found.has_sign and found.high - found.low > 1e-9:
        sentences.append(say["unsure"])
    if found.has_fixed_trend:
        sentences.append(say["fixed_trend"])
    return " ".join(sentences)


def _range(found: Change, between: str, words: Wording) -> str:
    say = words["change"]
    if found.models > 1:
        agree, count = words.amount(found.agree, "models"), found.agree
        return say["models"].format(between=between, agree=agree, count=count, models=found.models)
    return say["range" if found.kind == "date" else "range_of_amount"].format(between=between)


def _of_date(found: Change, before: float, after: float, words: Wording) -> tuple[str, dict]:
    say, south = words["change"], found.units == DATE_UNITS["south"]

    def shift(days: int) -> str:
        key = "later" if days > 0 else "earlier" if days else "no_shift"
        return say[key].format(days=words.amount(abs(days), "days"))

    def date(day: int) -> str:
        return day_name(day, "south" if south else "north", words.language)

    days, bounds = round(after - before), (round(found.low), round(found.high))
    is_one_way = days and all(bound * days >= 0 for bound in bounds)
    low, high = sorted(map(abs, bounds)) if is_one_way else map(shift, bounds)
    return "date" if days else "same_date", {
        "shift": shift(days),
        "range": say["between"].format(low=low, high=high) if low != high or days else low,
        "before": date(round(before)),
        "after": date(round(before) + days),
    }


def _of_amount(found: Change, before: float, after: float, words: Wording) -> tuple[str, dict]:
    scale, digits = (100, 0) if found.kind == "share" else (1, found.digits)
    low, high = (words.number(scale * x, digits, signed=True) for x in (found.low, found.high))
    is_same = round(before, found.digits) == round(after, found.digits)
    if found.kind == "share":
        then, later = words.percent(before), words["change"]["share"].format(words.percent(after))
    else:
        units = "" if found.kind == "ratio" else found.units
        then, later = words.number(before, digits), words.amount(after, units, digits)
    return "same_amount" if is_same else "up" if after > before else "down", {
        "range": words["change"]["between"].format(low=low, high=high),
        "before": then,
        "after": later,
    }
