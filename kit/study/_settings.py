"""A study's settings, and the fingerprints that tell when a saved result still holds."""

import hashlib
import json
import os
import platform
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import kit
from kit import agro, generator
from kit.core.errors import InputError, check_choice, check_integer, check_number, listing

NAMES = ("tasmin", "tasmax", "tas", "pr", "pet")
_IN_MEMORY = "given in memory"
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "numba", "dask", "bokeh")


@dataclass(frozen=True)
class Projecting:
    """All that a station's result depends on, besides its cleaned record."""

    members: int
    horizon: int
    baseline: int
    soils: list[float]
    kc: float
    warming: float | None
    scenario: str | dict[int, float] | None
    trend_uncertainty: bool
    seed: int
    indicators: dict[str, agro.Indicator]
    leading: list[str]

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Projecting":
        horizon = check_integer("horizon", given["horizon"], at_least=1900, at_most=2200)
        soils, warming = given["soils"], given["warming"]
        soils = [] if soils is None else soils if np.ndim(soils) else [soils]
        if warming is not None:
            if given["scenario"] is not None:
                raise InputError("warming and scenario each set the future warming. Give only one.")
            warming = generator.check_warming(warming)
        agro.check_kc(kc := check_number("kc", given["kc"]))
        is_uncertain = given["trend_uncertainty"]
        indicators, leading = _own_indicators(given["indicators"], given["leading"])
        return cls(
            members=check_integer("members", given["members"], at_least=10, at_most=100_000),
            horizon=horizon,
            baseline=check_integer("baseline", given["baseline"], at_least=0, at_most=horizon - 1),
            soils=sorted({check_number("Each of soils", soil, above=0) for soil in soils}),
            kc=kc,
            warming=warming,
            scenario=generator.check_scenario(given["scenario"]),
            trend_uncertainty=is_uncertain is None or _switch("trend_uncertainty", is_uncertain),
            seed=check_integer("seed", given["seed"], at_least=0),
            indicators=indicators,
            leading=leading,
        )

    def seed_of(self, station: str) -> int:
        """Each station has its own stream, whichever others are in the study."""
        return int(digest([self.seed, station])[:7], 16)


@dataclass(frozen=True)
class Cleaning:
    """Which values and records are used."""

    remove_flagged: bool
    min_years: float
    max_missing: float
    max_factor: float | None
    max_closed_years: float | None
    lat: float | None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Cleaning":
        def optional(name: str, **bounds: float) -> float | None:
            return None if given[name] is None else check_number(name, given[name], **bounds)

        return cls(
            remove_flagged=_switch("remove_flagged", given["remove_flagged"]),
            min_years=check_number("min_years", given["min_years"], at_least=0),
            max_missing=check_number("max_missing", given["max_missing"], at_least=0, at_most=1),
            max_factor=optional("max_factor", above=1),
            max_closed_years=optional("max_closed_years", at_least=0, at_most=200),
            lat=optional("lat", at_least=-90, at_most=90),
        )


def _own_indicators(codes: Any, leading: Any) -> tuple[dict[str, agro.Indicator], list[str]]:
    """The user's indicators, with those of the catalogue that lead, and the names that lead."""
    own, of_soil = agro.by_name([] if codes is None else codes)
    names = [*own, *of_soil] if leading is None else list(map(str, np.ravel(leading)))
    for at, name in enumerate(names):
        if name not in own and name not in agro.SOIL_NEEDS:
            entry = agro.indicator(name)
            names[at] = own.setdefault(entry.code, entry).code
    for name, entry in own.items():
        if unknown := entry.rule._needs(NAMES) - set(NAMES):
            raise InputError(f"{name} needs {listing(unknown)}. A study has {listing(NAMES)}.")
        if name in agro.SOIL_NEEDS:
            raise InputError(f"{name} is an indicator of the soil. Choose another name.")
    return own, names


def _switch(name: str, value: Any) -> bool:
    """Text such as "no" would count as true."""
    return bool(check_choice(name, value or False, (True, False)))


def recorded(
    given: Mapping[str, Any], projecting: Projecting, cleaning: Cleaning, codes: list[str]
) -> dict[str, Any]:
    """The arguments of a run, in the form in which they are saved and shown."""
    bounds = [None, None] if given["period"] is None else given["period"]
    return {
        "period": [None if bound is None else str(bound) for bound in bounds],
        "stations": None if given["stations"] is None else codes,
        **vars(projecting),
        "indicators": {name: str(x.rule) for name, x in projecting.indicators.items()} or None,
        "leading": projecting.leading or None,
        **asdict(cleaning),
        "language": given["language"],
        "decisions": [str(file) for file in paths_in(given["decisions"])] or None,
        "runs": _named(given["runs"]),
        "outline": _named(given["outline"]),
    }


def as_code(given: Mapping[str, Any], settings: Mapping[str, Any]) -> dict[str, str]:
    """The arguments that repeat a run. What was given in memory can only go by its name."""
    code = {"data": "data", "folder": repr("results/repeated_study")}
    code |= {key: key if x == _IN_MEMORY else repr(x) for key, x in settings.items()}
    for key in ("data", "indicators"):
        try:
            code[key] = repr(json.loads(json.dumps(given[key], default=os.fspath)))
        except TypeError:
            code[key] = key
    return code


def paths_in(argument: object) -> list[Path]:
    if isinstance(argument, str | os.PathLike):
        return [Path(argument).expanduser()]
    if isinstance(argument, dict):
        argument = list(argument.values())
    items = argument if isinstance(argument, list | tuple) else []
    return [path for item in items for path in paths_in(item)]


def _named(argument: object) -> list[str] | str | None:
    if isinstance(argument, list | tuple):
        return [str(path) for path in argument]
    if isinstance(argument, str | os.PathLike):
        return str(argument)
    return None if argument is None else _IN_MEMORY


def digest(content: object) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True, default=str).encode()).hexdigest()


def digest_of_weather(weather: xr.Dataset) -> str:
    """A fingerprint of the values, dates and places."""
    parts: dict[str, object] = {}
    for name, array in weather.variables.items():
        values = np.ascontiguousarray(array)
        if values.dtype.kind == "M":
            values = values.astype("datetime64[s]")
        if values.dtype.kind == "f":
            values = np.where(np.isnan(values), np.nan, values)  # NaN has many bit patterns
        is_text = values.dtype.kind in "OU"
        parts[str(name)] = (
            values.tolist() if is_text else hashlib.sha256(values.tobytes()).hexdigest()
        )
    return digest(parts)


@cache
def versions() -> Mapping[str, str]:
    """The software, with a fingerprint of the kit's code: a checkout changes between versions."""
    code, root = hashlib.sha256(), Path(kit.__file__).parent
    for file in sorted([*root.rglob("*.py"), *root.rglob("*.toml")]):
        code.update(file.read_bytes())
    return {
        "hydroclim-kit": f"{kit.__version__} (code {code.hexdigest()[:12]})",
        "python": platform.python_version(),
    } | {name: metadata.version(name) for name in _LIBRARIES}
