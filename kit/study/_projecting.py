"""All the work on one station: its generator's futures, and those of the climate models."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import agro, bias, evaporation, generator, io
from kit.core.errors import InputError, collecting_warnings, listing, warn
from kit.core.parallel import one_blas_thread, parallel_map, using_cores
from kit.core.snow import TEMPERATURES
from kit.core.wording import LANGUAGES, Message, wording
from kit.study._outcomes import Outcome, Projection
from kit.study._questions import Questions
from kit.study._result import noting
from kit.study._river import river_of
from kit.study._settings import Projecting, digest, digest_of_weather, versions

Answer = tuple[generator.Model, Projection] | Message
_CONNECTION_SECONDS = 20
_FURTHEST_KM = 100
_YEARS_FOR_A_TREND = 25
_YEARS_BACK = 10


@dataclass(frozen=True, eq=False)
class Task:
    """All that a station's result depends on. It travels whole to a thread or a worker."""

    station: str
    site: xr.Dataset
    region: Any
    runs: xr.Dataset | None
    settings: Projecting
    flow: xr.Dataset | None = None

    @property
    def seed(self) -> int:
        return self.settings.seed_of(self.station)

    def fingerprint(self) -> str:
        weather = [digest_of_weather(x) for x in (self.site, self.runs, self.flow) if x is not None]
        own = [(k, vars(x) | {"rule": repr(x.rule)}) for k, x in self.settings.indicators.items()]
        settings = vars(self.settings) | {"indicators": own, "leading": None}
        return digest([weather, self.region, settings, dict(versions())])

    @one_blas_thread
    def answer(self) -> Answer:
        """The model and the projection, or why there are none."""
        notes: list[Message] = []
        try:
            with noting(notes, "fitting"):
                model = generator.fit(self.site.assign_attrs(region_trends=self.region))
            with noting(notes, "projecting"):
                site = self.site[list(model.variables)]
                questions = self._with_own(Questions.of(site), site)
                futures, start = self._futures(model)
                projection, runs = self._project(model, futures, start, questions), None
            # What keeps the models or the river from a station leaves its other answers standing.
            if self.runs is not None:
                with noting(notes, "models"), _told_if_refused():
                    runs = _corrected(self.runs, self.site)
                    projection = self._with_models(projection, runs, questions)
            if self.flow is not None:
                with noting(notes, "river"), _told_if_refused():
                    years = start, self.settings.horizon
                    runs = runs if any(x.models for x in projection.outcomes.values()) else None
                    river = river_of(site, self.flow, futures, runs, years)
                    projection = replace(projection, river=river)
        except Exception as error:  # whatever went wrong here, the other stations may be sound
            raise_if_interrupted(error)
            return _reason(error)
        own = tuple(note.about(stations=note.stations or self.station) for note in notes)
        return model, replace(projection, warnings=own)

    def _with_own(self, questions: Questions, site: xr.Dataset) -> Questions:
        """An indicator of the user's that this station cannot give does not stop the others."""
        chosen = dict(questions.indicators)
        for name, entry in self.settings.indicators.items():
            if name in chosen and entry.rule == agro.indicator(name).rule:
                continue  # a bare code keeps the settings that suit the climate
            try:
                with collecting_warnings():
                    agro.indicators(site, {name: entry})
                chosen[name] = entry
            except InputError as error:
                warn(_reason(error).under(name).about(indicators=name))
        return replace(questions, indicators=chosen)

    def _futures(self, model: generator.Model) -> tuple[xr.Dataset, int]:
        """The lazy ensemble, which is never held whole, and the year to compare with."""
        settings, start = self.settings, _first_year(model, self.settings.baseline)
        if settings.warming is None and settings.scenario is None:
            _warn_of_loose_trends(model)
        futures = model.simulate(
            settings.members,
            settings.horizon,
            self.seed,
            warming=settings.warming if set(TEMPERATURES) & set(model.variables) else None,
            scenario=settings.scenario,
            trend_uncertainty=settings.trend_uncertainty,
            start=start if start <= model.period[0].year else None,
            progress=False,
        )
        for doubt in agro.far_from_the_record(futures.attrs, settings.horizon):
            warn(doubt)
        return futures, start

    def _project(
        self, model: generator.Model, futures: xr.Dataset, start: int, questions: Questions
    ) -> Projection:
        ensemble = self._indicators(futures, questions)
        observed = self._indicators(self.site[list(model.variables)], questions, reference=ensemble)
        years = ensemble["year"].to_numpy()
        seen = {key: case[0, :, 0] for key, _, _, case in _cases(observed.reindex(year=years))}
        outcomes, statistics, fans = {}, [], []
        for key, names, values, case in _cases(ensemble):
            change = agro.change_of(case, years, start, self.settings.horizon, values.attrs)
            outcomes[key] = Outcome.of(names, _needs(str(values.name), questions, model), change)
            statistics.append(agro.statistics_of(case))
            fans.append(agro.bands_of(case))
        past = np.array([seen[key] for key in outcomes], np.float32)
        past[np.isinf(past)] = np.nan
        table, fan = np.array(statistics, np.float32), np.array(fans, np.float32)
        return Projection(years, outcomes, table, fan, past, page=questions.page)

    def _with_models(
        self, projection: Projection, runs: xr.Dataset, questions: Questions
    ) -> Projection:
        yearly = self._indicators(runs, questions)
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
            warn(Message("study.short_runs", start=start, end=end))
        return replace(projection, outcomes=outcomes, models_fan=fans)

    def _indicators(self, weather: xr.Dataset, questions: Questions, **options: Any) -> xr.Dataset:
        """All that the variables allow, in the station's own seasons."""
        has, seasons = set(weather), questions.seasons
        codes: list[Any] = [
            replace(entry, code=name, name=entry.name or name)
            for name, entry in questions.indicators.items()
            if entry.rule._needs(has) <= has
        ]
        if self.settings.soils and {"pr", "pet"} <= has:
            codes += [name for name in questions.soil_names if set(agro.SOIL_NEEDS[name]) <= has]
            options |= {"capacity": self.settings.soils, "kc": self.settings.kc}
        weather = weather.assign_coords(seasons.variables).assign_attrs(seasons.attrs)
        return agro.indicators(weather, codes, **options)


def answer_each(tasks: Sequence[Task], keep: Callable[[Task, Answer], None], cluster: Any) -> None:
    """Share whole stations among this machine's cores, or the workers of a Dask client."""
    if cluster is None:
        parallel_map(lambda task: keep(task, task.answer()), tasks)
        return
    futures = [cluster.submit(_answer_on_one_core, task, pure=False) for task in tasks]
    for task in tasks:
        keep(task, futures.pop(0).result())


def _answer_on_one_core(task: Task) -> Answer:
    with using_cores(1):
        return task.answer()


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """The client of a Dask scheduler, or None without an address."""
    if not address:
        yield None
        return
    try:
        from distributed import Client

        client = Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except ImportError:
        raise InputError('A cluster needs dask.distributed: pip install ".[cluster]"') from None
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at cluster={address!r}: {error}") from None
    with client:
        yield client


@contextmanager
def _told_if_refused() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        warn(_reason(error))


def raise_if_interrupted(error: BaseException | None) -> None:
    """An interrupt that comes during a compiled kernel leaves it as the cause of a SystemError."""
    while isinstance(error, SystemError):
        error = error.__cause__
    if isinstance(error, KeyboardInterrupt):
        raise KeyboardInterrupt from None


def _reason(error: Exception) -> Message:
    if error.args and isinstance(error.args[0], Message):
        return error.args[0]
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Message("study.error", text=text)


def _needs(name: str, questions: Questions, model: generator.Model) -> list[str]:
    entry = questions.indicators.get(name) or questions.indicators.get(name.removesuffix("_2"))
    if entry:
        return sorted(entry.rule._needs(model.variables))
    return [*agro.SOIL_NEEDS[name], *(TEMPERATURES if questions.page == "snow" else ())]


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
    warn(Message("study.late_start", baseline=baseline, start=own))
    return own


def _warn_of_loose_trends(model: generator.Model) -> None:
    for name in TEMPERATURES:
        if name not in model.variables:
            continue
        trend, years = model.trends.loc[(name, "year")], model.summary.loc[name, "years"]
        slope, margin = trend["per_decade"], 2 * trend["per_decade_error"]
        if years < _YEARS_FOR_A_TREND or not abs(slope) > margin:
            figures = {"slope": slope, "margin": margin, "years": years}
            warn(Message("study.loose_trend", variables=name, **figures))


def runs_by_station(runs: Any, network: xr.Dataset, scenario: object) -> dict[str, xr.Dataset]:
    """For each station that has any, the ``(time, model)`` weather of the models near enough."""
    if runs is None:
        return {}
    codes = network.indexes["station"]
    is_placed = np.zeros(len(codes), bool)
    if {"lat", "lon"} <= set(network.coords):
        is_placed = (network["lat"] + network["lon"]).notnull().to_numpy()
    if not is_placed.all():
        warn(Message("study.unplaced", stations=codes[~is_placed]))
    if not is_placed.any():
        return {}
    weather = _one_scenario(io.read_runs(runs, places=network.isel(station=is_placed)), scenario)
    distances = weather["distance_km"].transpose("station", "model").to_pandas()
    is_near = distances <= _FURTHEST_KM
    if len(far := distances.index[~is_near.any(axis="columns")]):
        nearest = distances.loc[far].min(axis=None)
        warn(Message("study.far_from_models", limit=_FURTHEST_KM, stations=far, km=nearest))
    return {
        str(code): weather.sel(station=code).isel(model=near.to_numpy())
        for code, near in is_near.iterrows()
        if near.any()
    }


def _one_scenario(weather: xr.Dataset, scenario: object) -> xr.Dataset:
    if "scenario" not in weather.dims:
        return weather
    names = weather.indexes["scenario"].tolist()
    if scenario not in names:
        raise InputError(
            f"The runs follow several scenarios ({listing(names)}), and a study shows one. "
            f"Give runs=kit.io.read_runs(files, scenario={names[-1]!r})."
        )
    return weather.sel(scenario=scenario)


def described(runs: Mapping[str, xr.Dataset]) -> dict[str, str]:
    """For the study's provenance."""
    if not runs:
        return {}
    models = dict.fromkeys(str(name) for x in runs.values() for name in x["model"].to_numpy())
    scenario = str(next(iter(runs.values()))["scenario"].item())
    return {"climate models": ", ".join(models), "scenario of the climate models": scenario}


def _corrected(runs: xr.Dataset, site: xr.Dataset) -> xr.Dataset:
    """A model without PET gets Hargreaves', which is then corrected like the rest."""
    runs = runs.assign_coords({key: site[key].variable for key in ("lat", "lon")})
    if "pet" in site and {"tasmin", "tasmax"} <= set(runs):
        estimate = evaporation.hargreaves(runs)
        has_own = runs["pet"].notnull().any("time") if "pet" in runs else False
        runs = runs.assign(pet=runs["pet"].where(has_own, estimate) if "pet" in runs else estimate)
    names = [name for name in site.data_vars if name in runs]
    if not names:
        raise InputError(Message("study.no_shared_variable"))
    return bias.fit(site[names], runs[names], classes=1).apply(runs[names])
