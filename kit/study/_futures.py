"""All the work on one station: its generator's futures, and those of the climate models."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import agro, generator
from kit.core.errors import InputError, collecting_warnings, warn
from kit.core.parallel import one_blas_thread
from kit.core.variables import VARIABLES
from kit.core.wording import LANGUAGES, message, wording
from kit.study._climate_models import STEP, corrected
from kit.study._projection import Outcome, Projection
from kit.study._settings import Projecting, digest, digest_of_weather, versions

_YEARS_FOR_A_TREND = 25
_YEARS_BACK = 10


@dataclass(frozen=True, eq=False)
class Task:
    """All that a station's result depends on. It travels whole to a thread or a worker."""

    site: xr.Dataset
    region: Any
    runs: xr.Dataset | None
    settings: Projecting
    seed: int

    def fingerprint(self) -> str:
        weather = [digest_of_weather(x) for x in (self.site, self.runs) if x is not None]
        return digest([weather, self.region, asdict(self.settings), dict(versions())])

    @one_blas_thread
    def result(self, threads: int) -> tuple[generator.Model, Projection] | str:
        """The model and the projection, or why there are none."""
        notes: list[str] = []
        try:
            with agro.on_threads(threads):
                with _step(notes, "Fitting"):
                    model = generator.fit(self.site.assign_attrs(region_trends=self.region))
                with _step(notes, "Projecting"):
                    projection = self._project(model)
                if self.runs is not None:
                    with _step(notes, STEP):
                        projection = self._with_models(projection, self.runs)
        except Exception as error:  # whatever went wrong here, the other stations may be sound
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            return f"{kind}{error}"
        return model, replace(projection, warnings=tuple(notes))

    def _project(self, model: generator.Model) -> Projection:
        """The daily ensemble is never held whole."""
        settings, start = self.settings, _first_year(model, self.settings.baseline)
        if settings.warming is None and settings.scenario is None:
            _warn_of_loose_trends(model)
        futures = model.simulate(
            settings.members,
            settings.horizon,
            self.seed,
            warming=settings.warming if {"tasmin", "tasmax"} & set(model.variables) else None,
            scenario=settings.scenario,
            trend_uncertainty=settings.trend_uncertainty,
            start=start,
            progress=False,
        )
        for doubt in agro.far_from_the_record(futures.attrs, settings.horizon):
            warn(doubt)
        ensemble = self._indicators(futures)
        observed = self._indicators(self.site[list(model.variables)], reference=ensemble)
        years = ensemble["year"].to_numpy()
        seen = {key: case[0, :, 0] for key, _, _, case in _cases(observed.reindex(year=years))}
        outcomes, statistics, fans = {}, [], []
        for key, names, values, case in _cases(ensemble):
            change = agro.change_of(case, years, start, settings.horizon, values.attrs)
            outcomes[key] = Outcome(names, _needs()[str(values.name)], change)
            statistics.append(agro.statistics_of(case))
            fans.append(agro.bands_of(case))
        past = np.array([seen[key] for key in outcomes], np.float32)
        past[np.isinf(past)] = np.nan
        table, fan = np.array(statistics, np.float32), np.array(fans, np.float32)
        return Projection(years, outcomes, table, fan, past)

    def _with_models(self, projection: Projection, runs: xr.Dataset) -> Projection:
        """Whatever keeps the models from this station leaves the generator's answer standing."""
        try:
            yearly = self._indicators(corrected(runs, self.site))
        except InputError as error:
            warn(str(error))
            return projection
        outcomes, years = dict(projection.outcomes), yearly["year"].to_numpy()
        fans = np.full_like(projection.fan, np.nan)
        for key, _, values, case in _cases(yearly):
            if key in outcomes:
                change = agro.change_of(case, years, *outcomes[key].generator.years, values.attrs)
                is_covered = not np.isnan(change.share_before + change.share_after)
                outcomes[key] = replace(outcomes[key], models=change if is_covered else None)
                bands = pd.DataFrame(agro.bands_of(case), years).reindex(projection.years)
                fans[list(outcomes).index(key)] = bands
        if not any(outcome.models for outcome in outcomes.values()):
            start, end = next(iter(outcomes.values())).generator.years
            warn(message("short_runs", start=start, end=end))
        return replace(projection, outcomes=outcomes, models_fan=fans)

    def _indicators(self, weather: xr.Dataset, **options: Any) -> xr.Dataset:
        """All that the variables allow."""
        codes = [code for code, needs in _needs().items() if set(needs) <= set(weather)]
        if self.settings.soils and {"pr", "pet"} <= set(weather):
            options |= {"capacity": self.settings.soils, "kc": self.settings.kc}
        else:
            codes = [code for code in codes if code not in agro.SOIL_NEEDS]
        return agro.indicators(weather, codes, **options)


@contextmanager
def _step(notes: list[str], step: str) -> Iterator[None]:
    with collecting_warnings() as said:
        yield
    notes += [f"{step}: {text}" for text in dict.fromkeys(said)]


@cache
def _needs() -> dict[str, list[str]]:
    return agro.catalogue()["needs"].str.split(", ").to_dict() | agro.SOIL_NEEDS


def _cases(yearly: xr.Dataset) -> Iterator[tuple[str, dict[str, str], xr.DataArray, np.ndarray]]:
    """Each indicator's key, names and values, a soil's being apart from the other soils'."""
    for code, values in yearly.items():
        names = {language: agro.name_in(language, values) for language in LANGUAGES}
        cases = agro.cases_of(values)
        if "capacity" not in values.dims:
            yield str(code), names, values, cases[0]
            continue
        for capacity, case in zip(values["capacity"].to_numpy(), cases, strict=True):
            titles = {
                language: wording(language)["report"]["soil"].format(
                    name=name, capacity=wording(language).figures(f"{capacity:g}")
                )
                for language, name in names.items()
            }
            yield f"{code}_{capacity:g}", titles, values, case


def _first_year(model: generator.Model, baseline: int) -> int:
    """The baseline if the region's trends reach near it, or else the station's first full year."""
    own = (model.period[0] - pd.Timedelta(1, "D")).year + 1
    if baseline >= min(own, model.trends["first"].max() - _YEARS_BACK):
        return baseline
    warn(message("late_start", baseline=baseline, start=own))
    return own


def _warn_of_loose_trends(model: generator.Model) -> None:
    for name in ("tasmin", "tasmax"):
        if name not in model.variables:
            continue
        trend, years = model.trends.loc[(name, "year")], model.summary.loc[name, "years"]
        slope, margin = trend["per_decade"], 2 * trend["per_decade_error"]
        if years < _YEARS_FOR_A_TREND or not abs(slope) > margin:
            figures = {"slope": f"{slope:+.2f}", "margin": f"{margin:.2f}", "years": f"{years:.0f}"}
            warn(message("loose_trend", variable=VARIABLES[name].french, **figures))
