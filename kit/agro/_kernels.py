"""The compiled loops: the one scan behind every indicator, running values, and the soil.

Arrays are ``(day, column)``, a column being a member, a station or a cell. Inner loops run along
the columns without branches, so that they compile to vector instructions. A daily series exists
one row at a time, and only inside the window that needs it. A large result is written into `out`,
which numpy allocates far faster than a kernel does.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

# Readings in tenths often tie with a threshold, and binary rounding must not settle the tie.
TIE = 1e-4
TOTAL, REACHED, FIRST, LAST, LEAST = range(5)
# The rows of a soil's state on one day. UNKNOWN is 0, or NaN while a gap leaves the reserves open.
EASY, SURVIVAL, DRAINAGE, AET, STRESS, UNKNOWN = range(6)
SAME_WATER = 0.01  # mm within which two soils count as one
MACHINE_DEFICIT = 5.0  # mm that the easy reserve must lack for the ground to bear machines
STOPPING_STRESS = 0.8
SCALDING_TX = 25.0  # °C, as in Ce02


class Recipe(NamedTuple):
    """How a day's value is made from two variables."""

    # Each variable is bounded, then they are weighed and offset, and the result is bounded.
    low: float = -np.inf
    high: float = np.inf
    first_weight: float = 1.0
    second_weight: float = 0.0
    offset: float = 0.0
    floor: float = -np.inf
    ceiling: float = np.inf
    # An event is 1 where that value lies between two limits, and 0 elsewhere.
    is_event: bool = False
    event_from: float = -np.inf
    event_to: float = np.inf
    # With dry days, the event looks back instead: each of them is under `high`, and the total of
    # the days before them is under `event_to`.
    dry_days: int = 0
    days_before: int = 0


@njit(cache=True, nogil=True, inline="always")
def _bounded(value: float, low: float, high: float) -> float:
    """Unlike min and max, this keeps NaN."""
    value = low if value < low else value
    return high if value > high else value


@njit(cache=True, nogil=True, forceinline=True)
def _weighed(first: float, second: float, how: Recipe) -> float:
    value = (
        how.first_weight * _bounded(first, how.low, how.high)
        + how.second_weight * _bounded(second, how.low, how.high)
        + how.offset
    )
    return _bounded(value, how.floor, how.ceiling)


@njit(cache=True, nogil=True, forceinline=True)
def _happens(value: float, how: Recipe) -> float:
    happens = 1.0 if (value >= how.event_from) & (value <= how.event_to) else 0.0
    return happens if value == value else np.nan


@njit(cache=True, nogil=True, inline="always")
def _look_back(out: np.ndarray, rain: np.ndarray, row: int, how: Recipe) -> None:
    """The rain before the dry days; infinite if one of them was wet, NaN if any is missing."""
    for column in range(len(out)):
        out[column] = 0.0
    for back in range(1, how.dry_days + how.days_before + 1):
        weight, wet = (0.0, how.high) if back <= how.dry_days else (1.0, np.inf)
        for column in range(len(out)):
            fallen = rain[row - back, column]
            out[column] += np.inf if fallen >= wet else weight * fallen


@njit(cache=True, nogil=True)
def daily_values(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, row: int, how: Recipe
) -> None:
    """Write one day's values into `out`. They are NaN if they need a day outside the record."""
    if row - how.dry_days - how.days_before < 0 or row >= len(first):
        for column in range(len(out)):
            out[column] = np.nan
        return
    if how.dry_days:
        _look_back(out, first, row, how)
    else:
        for column in range(len(out)):
            out[column] = _weighed(first[row, column], second[row, column], how)
    if how.is_event:
        for column in range(len(out)):
            out[column] = _happens(out[column], how)


@njit(cache=True, nogil=True, forceinline=True)
def _add_day(
    total: np.ndarray, first: np.ndarray, second: np.ndarray, row: int, how: Recipe
) -> None:
    """Add a day that counts in every column, in one pass and without the steps that do nothing."""
    is_free = how.low == -np.inf and how.high == np.inf
    is_plain = is_free and how.floor == -np.inf and how.ceiling == np.inf
    is_plain &= how.first_weight == 1 and how.second_weight == 0 and how.offset == 0
    if how.is_event:
        for column in range(len(total)):
            total[column] += _happens(_weighed(first[row, column], second[row, column], how), how)
    elif is_plain:
        for column in range(len(total)):
            total[column] += first[row, column]
    elif is_free:
        for column in range(len(total)):
            value = how.first_weight * first[row, column] + how.second_weight * second[row, column]
            total[column] += _bounded(value + how.offset, how.floor, how.ceiling)
    else:
        for column in range(len(total)):
            total[column] += _weighed(first[row, column], second[row, column], how)


@njit(cache=True, nogil=True)
def scan(
    first: np.ndarray,
    second: np.ndarray,
    how: Recipe,
    mode: int,
    target: float,
    rows: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    totals: np.ndarray,
    dates: np.ndarray,
    history: np.ndarray,
) -> None:
    """Add up daily values from day `start` to day `end`, both ``(year, column)``, into `totals`.

    `rows` gives for each year: the row of its day 0, the first and last days to visit, and how
    many of the last days have their running totals appended to `history`.
    `dates` starts infinite, and gets the first day on which the total reaches `target`, or in
    mode LAST the last day with an event. Mode REACHED stops once every column has its date.
    In mode LEAST, it gets the least of the values times `target`.
    """
    values = np.empty(first.shape[1])
    kept = 0
    for year in range(len(rows)):
        total, date, opens, closes = totals[year], dates[year], start[year], end[year]
        origin = rows[year, 0]
        all_from, all_to = float(-origin), float(len(first) - 1 - origin)
        for column in range(len(values)):
            if not np.isnan(total[column]):  # a NaN may take any day
                all_from, all_to = max(all_from, opens[column]), min(all_to, closes[column])
        for day in range(rows[year, 1], rows[year, 2] + 1):
            if mode < LAST and not how.dry_days and all_from <= day <= all_to:
                _add_day(total, first, second, origin + day, how)
            else:
                daily_values(values, first, second, origin + day, how)
                for column in range(len(values)):
                    inside = (opens[column] <= day) & (day <= closes[column])
                    values[column] = values[column] if inside else 0.0
                    total[column] += values[column]
            if day > rows[year, 2] - rows[year, 3]:
                for column in range(len(values)):
                    history[kept, column] = total[column]
                kept += 1
            if mode == LAST:
                for column in range(len(values)):
                    date[column] = day if values[column] > 0 else date[column]
            elif mode == LEAST:
                for column in range(len(values)):
                    inside = (opens[column] <= day) & (day <= closes[column])
                    date[column] = min(date[column], target * values[column] if inside else np.inf)
            elif mode != TOTAL:
                waiting = 0
                for column in range(len(values)):
                    found = date[column]
                    found = day if (total[column] >= target) & (found > day) else found
                    date[column] = found
                    waiting += found > day
                if mode == REACHED and waiting == 0:
                    break


@njit(cache=True, nogil=True)
def every_day(
    out: np.ndarray, first: np.ndarray, second: np.ndarray, how: Recipe, as_spells: bool
) -> np.ndarray:
    """The values of all days or, `as_spells`, the number of days for which an event has lasted."""
    values = np.empty(first.shape[1])
    before = np.full_like(values, np.nan if as_spells else 0.0)
    for row in range(len(out)):
        daily_values(values, first, second, row, how)
        for column in range(len(values)):
            value = 0.0 if values[column] == 0 else before[column] + values[column]
            out[row, column], before[column] = value, value if as_spells else 0.0
    return out


@njit(cache=True, nogil=True)
def running_total(out: np.ndarray, values: np.ndarray, days: int) -> np.ndarray:
    before = np.full_like(values[0], np.nan)
    totals, gaps = np.zeros(len(before)), np.full(len(before), days)
    for row in range(len(out)):
        leaving = values[row - days] if row >= days else before
        for column in range(len(totals)):
            new, old = values[row, column], leaving[column]
            gaps[column] += int(new != new) - int(old != old)
            totals[column] += (new if new == new else 0.0) - (old if old == old else 0.0)
            out[row, column] = np.nan if gaps[column] else totals[column]
    return out


@njit(cache=True, nogil=True)
def water_store(out: np.ndarray, gains: np.ndarray, capacity: float) -> np.ndarray:
    """The store lies between one that each gap empties and one that each gap fills."""
    low = np.zeros(gains.shape[1])
    high = low + capacity
    for row in range(len(out)):
        for column in range(len(low)):
            gain = gains[row, column]
            least = _bounded(low[column] + gain, 0.0, capacity) if gain == gain else 0.0
            most = _bounded(high[column] + gain, 0.0, capacity) if gain == gain else capacity
            low[column], high[column] = least, most
            out[row, column] = least if most - least < TIE else np.nan
    return out


@njit(cache=True, nogil=True, error_model="numpy")
def _soil_day(
    state: np.ndarray, rain: np.ndarray, pet: np.ndarray, kc: float, sizes: np.ndarray
) -> int:
    """Let one day's rain in, then its evaporation out. Return the number of gaps."""
    easy_size, survival_size = sizes[0], sizes[1]
    per_survival, gaps = 1 / survival_size if survival_size > 0 else 0.0, 0
    for column in range(len(rain)):
        fallen, demand = rain[column], kc * pet[column]
        gaps += np.isnan(fallen + demand)
        fallen = fallen if fallen > 0 else 0.0
        demand = demand if demand > 0 else 0.0

        wetted = state[EASY, column] + fallen
        easy = min(wetted, easy_size)
        soaked = state[SURVIVAL, column] + (wetted - easy)
        survival = min(soaked, survival_size)

        from_easy = min(easy, demand)
        from_survival = survival * min((demand - from_easy) * per_survival, 1.0)
        aet = from_easy + from_survival
        state[EASY, column] = easy - from_easy
        state[SURVIVAL, column] = survival - from_survival
        state[DRAINAGE, column] = soaked - survival
        state[AET, column] = aet
        state[STRESS, column] = (demand - aet) / demand if aet < demand else 0.0
    return gaps


@njit(cache=True, nogil=True)
def advance(
    state: np.ndarray,
    full: np.ndarray,
    is_open: bool,
    rain: np.ndarray,
    pet: np.ndarray,
    kc: float,
    sizes: np.ndarray,
) -> bool:
    """Move a soil on by one day, and return whether a gap still leaves some column open.

    After a gap, `state` goes on from an empty soil and `full` from a full one. The true soil lies
    between the two, so it is known again once they meet.
    """
    if _soil_day(state, rain, pet, kc, sizes) == 0 and not is_open:
        return False
    _soil_day(full, rain, pet, kc, sizes)
    is_open = False
    for column in range(len(rain)):
        if np.isnan(rain[column] + kc * pet[column]):
            state[EASY, column], state[SURVIVAL, column], state[UNKNOWN, column] = 0.0, 0.0, np.nan
            full[EASY, column], full[SURVIVAL, column] = sizes[0], sizes[1]
        if np.isnan(state[UNKNOWN, column]):
            apart = 0.0
            for row in (EASY, SURVIVAL, AET):
                apart += abs(full[row, column] - state[row, column])
            state[DRAINAGE, column] = np.nan
            if apart < SAME_WATER and not np.isnan(rain[column] + kc * pet[column]):
                state[UNKNOWN, column] = 0.0
            else:
                state[AET, column], state[STRESS, column], is_open = np.nan, np.nan, True
    return is_open


@njit(cache=True, nogil=True)
def daily_balance(
    rain: np.ndarray,
    pet: np.ndarray,
    kc: np.ndarray,
    sizes: np.ndarray,
    state: np.ndarray,
    out: np.ndarray,
) -> None:
    """Fill `out`, ``(output, day, soil, column)``. `sizes` and `state` have a row for each soil."""
    for soil in range(len(sizes)):
        now, full, is_open = state[soil], state[soil].copy(), False
        for day in range(len(rain)):
            is_open = advance(now, full, is_open, rain[day], pet[day], kc[day], sizes[soil])
            for output in range(len(out)):
                for column in range(rain.shape[1]):
                    out[output, day, soil, column] = now[output, column] + now[UNKNOWN, column]


@njit(cache=True, nogil=True)
def yearly_balance(
    rain: np.ndarray,
    pet: np.ndarray,
    kc: np.ndarray,
    sizes: np.ndarray,
    state: np.ndarray,
    years: np.ndarray,
    winters: np.ndarray,
    summers: np.ndarray,
    tasmax: np.ndarray,
    stress_above: float,
    out: np.ndarray,
) -> None:
    """Add each day to `out`, ``(soil, year, indicator, column)``, and keep no daily value.

    `years`, `winters` and `summers` give the year to which each day, its recharge and its scalding
    belong, or the last row of `out` if none.
    """
    for soil in range(len(sizes)):
        now, full, is_open = state[soil], state[soil].copy(), False
        firm = max(sizes[soil, 0] - MACHINE_DEFICIT, 0) + TIE
        for day in range(len(rain)):
            sums, winter = out[soil, years[day]], out[soil, winters[day], 0]
            is_open = advance(now, full, is_open, rain[day], pet[day], kc[day], sizes[soil])
            for column in range(rain.shape[1]):
                drainage = now[DRAINAGE, column]
                winter[column] += drainage
                sums[2, column] += (drainage <= TIE) + 0 * drainage
            for column in range(rain.shape[1]):
                sums[1, column] += (now[STRESS, column] > stress_above) + now[UNKNOWN, column]
                sums[3, column] += now[AET, column]
            for column in range(rain.shape[1]):
                is_firm = (now[EASY, column] <= firm) & (now[DRAINAGE, column] <= TIE)
                sums[4, column] += is_firm + now[UNKNOWN, column]
            for column in range(rain.shape[1]):
                is_stopped = now[STRESS, column] > STOPPING_STRESS + TIE**2
                sums[5, column] += is_stopped + now[UNKNOWN, column]
            if summers[day] < out.shape[1] - 1:
                scalded = out[soil, summers[day], 6]
                for column in range(rain.shape[1]):
                    heat, stress = tasmax[day, column], now[STRESS, column]
                    is_scalding = (heat >= SCALDING_TX - TIE) & (stress > stress_above)
                    scalded[column] += is_scalding + 0 * (heat + stress)
