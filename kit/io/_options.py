"""The arguments that settle what a file leaves open."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from kit.core.calendars import period_between
from kit.core.errors import InputError, check_choice, check_number
from kit.core.variables import canonical_name
from kit.io._labels import role_of


@dataclass(frozen=True)
class Options:
    """The checked keywords of `read_stations`, which documents them."""

    variable: str | None = None
    sheet: str | int | None = None
    columns: Mapping[str, str | None] = field(default_factory=dict)
    units: str | Mapping[str, str] | None = None
    missing: tuple[str, ...] = ()
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    separator: str | None = None
    encoding: str | None = None
    timezone: str | None = None
    duplicates: str = "error"
    stations: tuple[str, ...] | None = None
    near: tuple[tuple[float, float], ...] | None = None
    radius_km: float | None = None
    start: object = None
    end: object = None
    daily: bool = False
    calendar: str | None = None
    area: float | Mapping[str, float] | None = None

    def units_of(self, variable: str | None) -> str | None:
        if not isinstance(self.units, Mapping):
            return self.units
        return {canonical_name(k): v for k, v in self.units.items()}.get(variable or "")

    def meaning_of(self, label: str) -> str | None:
        """What columns= says of a label: a role or a name, "" to leave it out, or None."""
        meanings = {str(key).strip().lower(): x or "" for key, x in self.columns.items()}
        return meanings.get(label.lower())

    def role_of(self, label: str) -> str | None:
        """What a column is for, by columns= or else by its label."""
        given = self.meaning_of(label)
        return role_of(label if given is None else given)


_CHOICES = {
    "dayfirst": (True, False),
    "decimal": (".", ","),
    "duplicates": ("error", "first", "last"),
    "daily": (True, False),
    "calendar": ("standard",),
}


def check_options(**given: Any) -> Options:
    """The readers' keywords, each checked and in one form."""
    for name in given:
        check_choice("option", name, [option.name for option in fields(Options)])
    chosen = {name: value for name, value in given.items() if value is not None}
    for name in chosen.keys() & _CHOICES:
        check_choice(name, chosen[name], _CHOICES[name])
    period_between(chosen.get("start"), chosen.get("end"))
    _check_text_options(chosen)
    if "radius_km" in chosen:
        chosen["radius_km"] = check_number("radius_km", chosen["radius_km"], above=0)
        if "near" not in chosen:
            raise InputError("radius_km= needs a centre. Give near=(lat, lon) too.")
    if not isinstance(chosen.get("columns", {}), Mapping):
        raise InputError('columns must be a dict, such as {"Evap": "pet", "Notes": None}.')
    forms: dict[str, Any] = {"variable": canonical_name, "near": as_points, "area": _areas}
    forms |= dict.fromkeys(("missing", "stations"), as_texts)
    chosen |= {name: forms[name](chosen[name]) for name in forms if name in chosen}
    if chosen.get("stations") == ():
        raise InputError("stations= is empty. Name at least one station, or leave it out.")
    return Options(**chosen)


def as_texts(items: Any) -> tuple[str, ...]:
    """One or several codes or words, as text."""
    are_several = isinstance(items, Iterable) and not isinstance(items, str)
    return tuple(str(item).strip() for item in (items if are_several else [items]))


def _areas(area: Any) -> float | dict[str, float]:
    if isinstance(area, Mapping | pd.Series):
        return {str(code): check_number("area", x, above=0) for code, x in area.items()}
    return check_number("area", area, above=0)


def as_points(near: Any, name: str = "near") -> tuple[tuple[float, float], ...]:
    try:
        places = np.atleast_2d(np.asarray(near, dtype=float))
    except (TypeError, ValueError):
        places = np.empty((0, 0))
    if places.shape[1:] != (2,) or not places.size or not (np.abs(places) <= (90, 360)).all():
        raise InputError(f"{name} must be (lat, lon) in degrees, or a list of them, not {near!r}.")
    return tuple((lat, lon) for lat, lon in places.tolist())


def _check_text_options(chosen: Mapping[str, Any]) -> None:
    checks: Any = {"timezone": lambda x: pd.Timestamp(0, tz=str(x)), "encoding": "".encode}
    for name, example in {"timezone": "Europe/Paris", "encoding": "cp1250"}.items():
        try:
            checks[name](chosen.get(name, example))
        except (LookupError, TypeError, ValueError, OSError):
            raise InputError(f"{name}={chosen[name]!r} is no name like {example!r}.") from None
    separator = chosen.get("separator", ",")
    if not (isinstance(separator, str) and len(separator.encode()) == 1) or separator in '"\r\n':
        raise InputError(f'separator must be one character, such as ";", not {separator!r}.')
