"""The catalogue: AP3C's 35 indicators, then those of rainy seasons, of snow and of any climate."""

import inspect
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from kit.agro._blocks import Date, Days, DegreeDays, DrySequence, Fixed, Huglin, Window, Yearly
from kit.agro._farming_year import month_and_day
from kit.agro._rainy_season import SeasonDate
from kit.agro._running import RunningTotal, SpellAge, WaterStore, Within
from kit.agro._yearly import (
    Count,
    CountDekads,
    DateReached,
    FirstDate,
    FirstSeen,
    LastDate,
    Maximum,
    Mean,
    QuantileDate,
    Ratio,
    Sum,
)
from kit.core.errors import InputError, check_choice, listing
from kit.core.wording import wording

Definitions = dict[str, tuple[str, Callable[..., Yearly], tuple]]
_SECTORS = {
    "Pr": "grassland",
    "Ce": "cereals",
    "Ms": "maize",
    "De": "catch crops",
    "Ge": "general",
    "Vi": "vine",
}


@dataclass(frozen=True, eq=False)
class Indicator:
    """A yearly block with its names.

    Attributes
    ----------
    code : str
        The name of its variable in the results.
    rule
        The block that computes it: one with a value each year, such as a `Sum` or a date.
    name, french, iac : str
        Its English and French names, and its number in AP3C's publications if it has one.
    settings : dict
        The thresholds and dates that `indicator` can change.
    """

    code: str
    rule: Yearly
    _: KW_ONLY
    name: str = ""
    french: str = ""
    iac: str = ""
    settings: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.rule, Yearly):
            raise InputError(
                f"{self.code} must be a Sum, Ratio, Count, CountDekads, Mean, Maximum, Minimum or "
                f"date, not {self.rule!r}."
            )

    def __repr__(self) -> str:
        return (
            f"{self.code} ({self.name}): {self.rule}" if self.name else f"{self.code}: {self.rule}"
        )


def _northern(date: str) -> Fixed:
    return Fixed(*month_and_day(date), of_catalogue=True)


def _grass(degree_days: float) -> Date:
    return DateReached(DegreeDays(0, 18), degree_days, _northern("02-01"))


def _frost_limit(frost: float) -> Date:
    """The date before which only one year in five has a hard frost."""
    autumn = Window(_northern("10-01"), _northern("12-31"))
    return QuantileDate(FirstDate(Days("tasmin", "<=", frost), autumn), 0.2)


def _warmth(base: float, cap: float, start: Any, end: Any) -> Yearly:
    return Sum(DegreeDays(base, cap), Window(start, end))


def _stage(degree_days: float, base: float, cap: float, start: Any) -> Yearly:
    return DateReached(DegreeDays(base, cap), degree_days, start)


def _supply(start: Any, end: Any) -> Yearly:
    return Ratio("pr", "pet", Window(start, end))


def _spring_supply(from_degree_days: float, to_degree_days: float) -> Yearly:
    return _supply(_grass(from_degree_days), _grass(to_degree_days))


def _summer_supply(degree_days: float, end: Any) -> Yearly:
    return _supply(_grass(degree_days), end)


def _rain(start: Any, end: Any) -> Yearly:
    return Sum("pr", Window(start, end))


def _spring_rain(from_degree_days: float, to_degree_days: float) -> Yearly:
    return _rain(_grass(from_degree_days), _grass(to_degree_days))


def _autumn_rain(frost: float, days_before_frost: int, start: Any) -> Yearly:
    return _rain(start, _frost_limit(frost) - days_before_frost)


def _harvest_days(
    dry_days: int, degree_days: float, half_width: int, wet_day: float, rain_before: float
) -> Yearly:
    ripe = _grass(degree_days)
    dry = DrySequence(dry_days, wet_day=wet_day, rain_before=rain_before)
    return Count(dry, Window(ripe - half_width, ripe + half_width))


def _sowing_days(dry_days: int, degree_days: float, width: int, wet_day: float) -> Yearly:
    ready = _grass(degree_days)
    dry = DrySequence(dry_days, wet_day=wet_day, rain_before=None)
    return Count(dry, Window(ready, ready + (width - 1)))


def _days(variable: str, sign: str, threshold: float, start: Any, end: Any) -> Yearly:
    return Count(Days(variable, sign, threshold), Window(start, end))


def _dekads(of: str, threshold: float, start: Any, end: Any) -> Yearly:
    return CountDekads("pr", threshold, Window(start, end), of=of)


_cold_days, _hot_days = partial(_days, "tasmin", "<="), partial(_days, "tasmax", ">=")
_wet_days = partial(_days, "pr", ">=")


def _first_frost(threshold: float, start: Any, end: Any) -> Yearly:
    return FirstDate(Days("tasmin", "<=", threshold), Window(start, end))


def _last_frost(threshold: float, start: Any, end: Any) -> Yearly:
    return LastDate(Days("tasmin", "<=", threshold), Window(start, end), default=start)


def _summer_catch_crop(base: float, frost: float, start: Any) -> Yearly:
    return Sum(DegreeDays(base), Window(start, _frost_limit(frost)))


def _spring_catch_crop(base: float, frost: float, degree_days: float) -> Yearly:
    return _summer_catch_crop(base, frost, _grass(degree_days))


def _huglin(k: float, start: Any, end: Any) -> Yearly:
    return Sum(Huglin(k), Window(start, end))


def _of_rains(
    figure: str,
    rain: float,
    days: int,
    dry_spell: int,
    within: int,
    wet_day: float,
    capacity: float,
    loss: float | str,
    season: int | None,
    start: str | None,
    cessation_from: str | None,
    end: str | None,
) -> Yearly:
    """A figure of the rainy season, as the Instat Climatic Guide defines them for Samaru."""
    first, middle, last = (SeasonDate(x, season, (start, cessation_from, end)) for x in range(3))
    dry_days = SpellAge(Days("pr", "<", wet_day))
    sowing_rain = Days(RunningTotal("pr", days), ">", rain)
    drought_ahead = Within(Days(dry_days, ">=", dry_spell), within)
    onset = partial(FirstDate, sowing_rain & ~drought_ahead, Window(first, middle))
    first_rains = FirstDate(sowing_rain, Window(first, middle), default=middle)
    is_empty = Days(WaterStore(capacity, loss), "<=", 0)
    cessation = FirstSeen(is_empty, Window(middle, last), default=last)
    # Leaving out the years without an onset would hide the worst ones.
    sowing = onset(default=first_rains)
    # The dry days that empty the store are the end of the season, and not a break in it.
    last_rain = LastDate(Days("pr", ">=", wet_day), Window(middle, cessation), default=middle)
    return {
        "onset": onset(),
        "false_start": Maximum(sowing_rain & drought_ahead, Window(first_rains, first_rains)),
        "cessation": cessation,
        "season_length": cessation - onset(default=cessation),
        "season_rain": Sum("pr", Window(sowing, cessation)),
        "season_dry_spell": Maximum(dry_days, Window(sowing, last_rain)),
    }[figure]


def _over(block: Callable[..., Yearly], variable: str, start: Any, end: Any) -> Yearly:
    return block(variable, Window(start, end))


def _longest_dry_spell(wet_day: float, start: Any, end: Any) -> Yearly:
    return Maximum(SpellAge(Days("pr", "<", wet_day)), Window(start, end))


def _rain_minus_pet(start: Any, end: Any) -> Yearly:
    return _rain(start, end) - Sum("pet", Window(start, end))


# Each code's IAC number, its builder, then the report's values for its arguments.
_AP3C: Definitions = {
    "Pr00": ("", _warmth, (0, 18, "01-01", "01-31")),
    "Pr01": ("IAC01", _stage, (200, 0, 18, "01-01")),
    "Pr02": ("IAC02", _stage, (250, 0, 18, "02-01")),
    "Pr03": ("IAC03", _stage, (750, 0, 18, "02-01")),
    "Pr04": ("IAC04", _stage, (1000, 0, 18, "02-01")),
    "Pr05": ("IAC05", _stage, (1200, 0, 18, "02-01")),
    "Pr06": ("IAC13", _spring_supply, (250, 500)),
    "Pr07": ("IAC14", _spring_supply, (500, 750)),
    "Pr08": ("IAC15", _spring_supply, (750, 1000)),
    "Pr09": ("IAC16", _harvest_days, (2, 750, 7, 1.0, 20)),
    "Pr10": ("IAC17", _harvest_days, (4, 1100, 10, 1.0, 20)),
    "Pr11": ("IAC18", _supply, ("09-15", "10-30")),
    "Pr12": ("IAC25", _summer_supply, (1200, "09-15")),
    "Pr13": ("IAC26", _autumn_rain, (-5, 20, "08-15")),
    "Pr14": ("IAC27", _supply, ("10-30", "12-31")),
    "Pr15": ("IAC28", _harvest_days, (3, 750, 7, 1.0, 20)),
    "Pr16": ("IAC29", _sowing_days, (5, 250, 21, 1.0)),
    "Pr17": ("", _spring_rain, (250, 750)),
    "Ce01": ("IAC06", _cold_days, (-4, "02-20", "04-10")),
    "Ce02": ("IAC07", _hot_days, (25, "05-15", "07-20")),
    "Ce03": ("IAC23", _rain, ("06-10", "06-30")),
    "Ce04": ("IAC24", _rain, ("05-20", "06-10")),
    "Ce05": ("", _wet_days, (15, "04-01", "04-15")),
    "Ce06": ("", _wet_days, (15, "03-15", "03-30")),
    "Ms01": ("IAC08", _hot_days, (32, "06-01", "09-30")),
    "Ms02": ("IAC09", _first_frost, (-2, "09-01", "10-31")),
    "Ms03": ("", _cold_days, (-2, "09-01", "10-31")),
    "Ms04": ("IAC19", _warmth, (6, 30, "05-10", "10-15")),
    "Ms05": ("IAC20", partial(_dekads, "total"), (20, "07-01", "08-20")),
    "Ms06": ("IAC30", partial(_dekads, "day"), (10, "07-01", "08-20")),
    "De01": ("IAC21", _spring_catch_crop, (11, -5, 1000)),
    "De02": ("IAC22", _summer_catch_crop, (11, -5, "07-10")),
    "Ge01": ("IAC10", _last_frost, (0, "01-01", "06-30")),
    "Ge02": ("IAC11", _first_frost, (-5, "10-01", "12-31")),
    "Vi01": ("IAC12", _huglin, (1.04, "04-01", "09-30")),
}
_YEAR, _SNOW_YEAR = ("01-01", "12-31"), ("09-01", "08-31")
_RAINS = ("onset", "false_start", "cessation", "season_length", "season_rain", "season_dry_spell")
GROUPS: dict[str, Definitions] = {
    "ap3c": _AP3C,
    "rainy season": {
        code: ("", partial(_of_rains, code), (20, 2, 10, 30, 0.85, 100, 5, None, None, None, None))
        for code in _RAINS
    },
    "snow": {
        "snow_days": ("", partial(_days, "snowpack", ">="), (1, *_SNOW_YEAR)),
        "snow_peak": ("", partial(_over, Maximum, "snowpack"), _SNOW_YEAR),
    },
    "any climate": {
        "mean_temperature": ("", partial(_over, Mean, "tas"), _YEAR),
        "very_hot_days": ("", _hot_days, (35, *_YEAR)),
        "total_rain": ("", _rain, _YEAR),
        "wettest_day": ("", partial(_over, Maximum, "pr"), _YEAR),
        "longest_dry_spell": ("", _longest_dry_spell, (1.0, *_YEAR)),
        "rain_minus_pet": ("", _rain_minus_pet, _YEAR),
    },
}
_DEFINITIONS = {code: row for group in GROUPS.values() for code, row in group.items()}
_SPELLINGS = {
    spelling.lower(): code
    for code in _DEFINITIONS
    for spelling in (code, _DEFINITIONS[code][0])
    if spelling
}


def indicator(code: str, **settings: Any) -> Indicator:
    """One of the catalogue's indicators, with any of its thresholds or dates changed.

    `code` may be written "Ce02", "Cé02" or "IAC07". `catalogue` lists each one's settings.

    >>> print(indicator("Ce02", threshold=28).rule)
    the number of days with Tx ≥ 28, from 15 May to 20 July
    """
    plain = unicodedata.normalize("NFKD", str(code)).encode("ascii", "ignore").decode().lower()
    if plain not in _SPELLINGS:
        raise InputError(
            f"The indicator {code!r} is not known. Choose from {listing(_DEFINITIONS, most=60)}."
        )
    code = _SPELLINGS[plain]
    iac, build, values = _DEFINITIONS[code]
    published = dict(zip(inspect.signature(build).parameters, values, strict=True))
    if unknown := set(settings) - set(published):
        raise InputError(
            f"{code} has no setting {listing(sorted(unknown))}. It has {listing(published)}."
        )
    defaults = {key: _northern(x) if isinstance(x, str) else x for key, x in published.items()}
    name, french = (wording(language)["indicators"][code] for language in ("en", "fr"))
    rule = build(**(defaults | settings))
    return Indicator(code, rule, name=name, french=french, iac=iac, settings=published | settings)


def catalogue(group: str = "ap3c") -> pd.DataFrame:
    """Indicators by code, with their IAC number, sector, names, units, needs, definition, settings.

    `group` is "ap3c" for the 35 of that report, "rainy season", "snow", "any climate" or "all".

    >>> catalogue().loc["Pr03", ["iac", "name", "french"]].tolist()
    ['IAC03', 'Early mowing', 'Date de fauche précoce']
    """
    check_choice("group", group, (*GROUPS, "all"))
    groups = {code: name for name in GROUPS if group in (name, "all") for code in GROUPS[name]}
    rows = [
        {
            "iac": entry.iac,
            "sector": _SECTORS.get(entry.code[:2], groups[entry.code]),
            "name": entry.name,
            "french": entry.french,
            "units": entry.rule._attrs("north")["units"],
            "needs": ", ".join(sorted(entry.rule._needs())),
            "definition": str(entry.rule),
            "settings": ", ".join(f"{key}={value!r}" for key, value in entry.settings.items()),
        }
        for entry in map(indicator, groups)
    ]
    return pd.DataFrame(rows, pd.Index(list(groups), name="code"))
