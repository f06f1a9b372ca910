"""AP3C's Tables 1 and 2 and its soil, read in plain Python and exact fractions.

It shares nothing with the kit. A year is a list of days, numbered from 1.
"""

import functools
import math
from collections import namedtuple
from fractions import Fraction

Day = namedtuple("Day", "number date tn tx rr etp")


def exact(value):
    return None if math.isnan(value) else Fraction(str(round(value, 4)))


def days_of(frame):
    dates = [(time.month * 100 + time.day) for time in frame.index]
    rows = frame[["tasmin", "tasmax", "pr", "pet"]].to_numpy().tolist()
    return [Day(i + 1, dates[i], *map(exact, row)) for i, row in enumerate(rows)]


def number(year, date):
    return max(day.number for day in year if day.date <= date)


def between(year, first, last):
    return [year[number - 1] for number in range(first, last + 1)]


def dated(year, first, last):
    return [day for day in year if first <= day.date <= last]


def warmth(day, base, cap=1000):
    return (min(max(day.tn, base), cap) + min(max(day.tx, base), cap)) / Fraction(2) - base


def stage(year, needed, start=201):
    total = 0
    for day in dated(year, start, 1231):
        total += warmth(day, 0, 18)
        if total >= needed:
            return day.number
    return None


def rain(days):
    return sum(day.rr for day in days)


def supply(days):
    demand = sum(day.etp for day in days)
    return rain(days) / demand if demand else None


def good_days(year, first, last, dry, soaked=20):
    count = 0
    for today in range(first, last + 1):
        is_dry = all(day.rr < 1 for day in between(year, today - dry, today - 1))
        count += is_dry and (
            soaked is None or rain(between(year, today - dry - 5, today - dry - 1)) < soaked
        )
    return count


def first_frost(days, threshold):
    # Every day is looked at, so that a missing one spoils the year.
    return min([day.number for day in days if day.tn <= threshold], default=None)


def hard_frost(year):
    """Ge02, with the year's last day if there is none."""
    return first_frost(dated(year, 1001, 1231), -5) or len(year)


def second_decile(dates):
    ordered = sorted(dates)
    position = Fraction(len(ordered) - 1, 5)
    below, above = ordered[math.floor(position)], ordered[math.ceil(position)]
    return round(below + (above - below) * (position % 1))


def formulas(y, frost):
    at = functools.cache(lambda needed: stage(y, needed))
    dekads = [
        dated(y, *pair) for pair in ((701, 710), (711, 720), (721, 731), (801, 810), (811, 820))
    ]
    return {
        "Pr00": lambda: sum(warmth(d, 0, 18) for d in dated(y, 101, 131)),
        "Pr01": lambda: stage(y, 200, start=101),
        "Pr02": lambda: at(250),
        "Pr03": lambda: at(750),
        "Pr04": lambda: at(1000),
        "Pr05": lambda: at(1200),
        "Pr06": lambda: supply(between(y, at(250), at(500))),
        "Pr07": lambda: supply(between(y, at(500), at(750))),
        "Pr08": lambda: supply(between(y, at(750), at(1000))),
        "Pr09": lambda: good_days(y, at(750) - 7, at(750) + 7, 2),
        "Pr10": lambda: good_days(y, at(1100) - 10, at(1100) + 10, 4),
        "Pr11": lambda: supply(dated(y, 915, 1030)),
        "Pr12": lambda: supply(between(y, at(1200), number(y, 915))),
        "Pr13": lambda: rain(between(y, number(y, 815), frost - 20)),
        "Pr14": lambda: supply(dated(y, 1030, 1231)),
        "Pr15": lambda: good_days(y, at(750) - 7, at(750) + 7, 3),
        "Pr16": lambda: good_days(y, at(250), at(250) + 20, 5, soaked=None),
        "Pr17": lambda: rain(between(y, at(250), at(750))),
        "Ce01": lambda: sum(d.tn <= -4 for d in dated(y, 220, 410)),
        "Ce02": lambda: sum(d.tx >= 25 for d in dated(y, 515, 720)),
        "Ce03": lambda: rain(dated(y, 610, 630)),
        "Ce04": lambda: rain(dated(y, 520, 610)),
        "Ce05": lambda: sum(d.rr >= 15 for d in dated(y, 401, 415)),
        "Ce06": lambda: sum(d.rr >= 15 for d in dated(y, 315, 330)),
        "Ms01": lambda: sum(d.tx >= 32 for d in dated(y, 601, 930)),
        "Ms02": lambda: first_frost(dated(y, 901, 1031), -2),
        "Ms03": lambda: sum(d.tn <= -2 for d in dated(y, 901, 1031)),
        "Ms04": lambda: sum(warmth(d, 6, 30) for d in dated(y, 510, 1015)),
        "Ms05": lambda: sum(rain(dekad) >= 20 for dekad in dekads),
        "Ms06": lambda: sum(max(d.rr for d in dekad) >= 10 for dekad in dekads),
        "De01": lambda: sum(warmth(d, 11) for d in between(y, at(1000), frost)),
        "De02": lambda: sum(warmth(d, 11) for d in between(y, number(y, 710), frost)),
        "Ge01": lambda: max([d.number for d in dated(y, 101, 630) if d.tn <= 0], default=1),
        "Ge02": lambda: first_frost(dated(y, 1001, 1231), -5),
        "Vi01": lambda: sum(
            (((d.tn + d.tx) / 2 - 10) + (d.tx - 10)) * Fraction("1.04") / 2
            for d in dated(y, 401, 930)
        ),
    }


def or_nan(formula):
    """Arithmetic on a missing day, or on a date never reached, gives NaN."""
    try:
        return float(formula())
    except TypeError:
        return math.nan


def indicators(frame, frost=None):
    """{year: {code: value}} for a frame of whole years. `frost` maps years to the frost limit."""
    labels = [time.year for time in frame.index]
    years = {x: days_of(frame[[label == x for label in labels]]) for x in sorted(set(labels))}
    if frost is None:
        dates = [or_nan(functools.partial(hard_frost, year)) for year in years.values()]
        frost = dict.fromkeys(years, second_decile(int(x) for x in dates if not math.isnan(x)))
    return {
        label: {code: or_nan(formula) for code, formula in formulas(year, frost[label]).items()}
        for label, year in years.items()
    }


def soil(rains, demands, capacity, easy_share=2 / 3):
    """Section 7.1: (RFU, RS, drainage, ETR, stress) for each day."""
    easy_full = capacity * easy_share
    survival_full = capacity - easy_full
    easy, survival, days = easy_full, survival_full, []
    for fallen, demand in zip(rains, demands, strict=True):
        easy, drainage = easy + fallen, 0
        if easy > easy_full:
            easy, survival = easy_full, survival + easy - easy_full
            if survival > survival_full:
                survival, drainage = survival_full, survival - survival_full
        if easy >= demand:
            easy, aet, stress = easy - demand, demand, 0
        else:
            drawn = (demand - easy) * survival / survival_full
            easy, survival, aet = 0, survival - drawn, easy + drawn
            stress = 1 - aet / demand
        days.append((easy, survival, drainage, aet, stress))
    return days
