"""Running a study, or resuming one."""

import itertools
import json
import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from kit import agro, generator, io
from kit.core.calendars import as_period
from kit.core.errors import InputError, listing, warn
from kit.core.origin import observed_only
from kit.core.parallel import parallel_map
from kit.core.saving import PathLike, existing_file
from kit.core.weather import WeatherLike
from kit.core.wording import Message, wording
from kit.plots import Outline, outline_lines
from kit.study._folder import Folder, is_locked
from kit.study._network import (
    Cleaned,
    as_network,
    chosen_stations,
    clean,
    entry_of,
    sites_of,
    warn_of_closed_records,
)
from kit.study._projecting import (
    Answer,
    Task,
    answer_each,
    connected,
    described,
    raise_if_interrupted,
    runs_by_station,
)
from kit.study._report import write_report, write_workbook
from kit.study._result import FAILED, PROJECTED, Study, from_manifest, noting
from kit.study._river import flows_by_station
from kit.study._settings import (
    Cleaning,
    Projecting,
    as_code,
    digest_of_weather,
    paths_in,
    recorded,
    versions,
)

Entries = dict[str, dict[str, Any]]
_STEPS = 5  # besides the stations


def run(
    data: WeatherLike | PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    folder: PathLike,
    *,
    period: Sequence[int | str | None] | None = None,
    stations: Iterable[str] | None = None,
    indicators: agro.Codes | None = None,
    leading: str | Sequence[str] | None = None,
    soils: Sequence[float] = (75,),
    kc: float = 1.0,
    horizon: int = 2050,
    baseline: int = 2000,
    members: int = 1000,
    warming: float | None = None,
    scenario: str | Mapping[int, float] | pd.Series | None = None,
    trend_uncertainty: bool = True,
    runs: PathLike | Sequence[PathLike] | xr.Dataset | None = None,
    seed: int = 0,
    decisions: PathLike | list[PathLike] | None = None,
    remove_flagged: bool = True,
    min_years: float = 15,
    max_missing: float = 0.2,
    max_factor: float | None = 2.0,
    max_closed_years: float | None = 5,
    lat: float | None = None,
    language: str = "en",
    outline: Outline | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> Study:
    """Check, homogenise and fill a network, project each station, and write a report.

    A station that fails is reported, and the others go on. Running again in the same folder
    reuses the stations whose data, settings and code are unchanged. The earlier study stays whole
    until the new one is, and only one run at a time may use a folder.

    Parameters
    ----------
    data
        Files for `kit.io.read_stations`, or daily weather already read. A station that has flow,
        with its area or as a depth, is taken for a catchment, and gets a river model.
    folder
        Receives cleaned.nc, breaks.csv, models/, projections/, indicators.xlsx and report.html.
    period
        The first and last years or dates to learn from. Either may be None.
    stations
        The codes or names to project; by default all. The others still serve as neighbours.
    indicators
        Your own, as the `codes` of `kit.agro.indicators`. They are added to those that each
        station's climate calls for, and replace any of the same name.
    leading
        The names or codes for the report's first page, in order. By default they are your own
        `indicators`. If there are fewer than six, the climate's follow them.
    soils, kc
        Soil capacities (mm) and the crop coefficient, as in `kit.agro.water_balance`.
    horizon, baseline
        The last simulated year, and the year that it is compared with.
    members, warming, scenario, trend_uncertainty, seed
        As in the generator's `simulate`. Each station's own seed comes from `seed` and its code.
    runs
        Climate model files for `kit.io.read_runs`, or what it gave. They are corrected at each
        station within 100 km of their points, and shown beside the generator.
    decisions
        Files saved by the break workbench. Stations that they do not cover are done automatically.
    remove_flagged
        Treat as gaps the values that `kit.quality.flag` is certain of.
    min_years, max_missing
        Which records are used at all, as in `kit.quality.select`.
    max_factor
        Make a gap of any stretch of rain or PET that needs a correction factor beyond this, or
        under its inverse. With None it is corrected like any break.
    max_closed_years
        A record that closed longer than this before the data end is not projected.
    lat
        A latitude for the stations that have none: PET and the hemisphere need one.
    language
        Of the report, the workbook and the sentences: "en" or "fr".
    outline
        Your region, drawn on the maps: a GeoJSON file or dict, in degrees.
    cluster
        The address of a Dask scheduler, whose workers then take whole stations.
    """
    given = dict(locals())
    projecting, cleaning = Projecting.checked(given), Cleaning.checked(given)
    shape = None if outline is None else outline_lines(outline)
    output = _checked_folder(given)
    network, flows, provenance = _read(data, period, cleaning.lat, projecting.horizon)
    codes = chosen_stations(stations, network)
    notes: list[Message] = []
    with noting(notes, "models"):
        models = runs_by_station(runs, network.sel(station=codes), projecting.scenario)

    bar = tqdm(total=_STEPS + len(codes), unit="step", disable=not progress)
    with _interruptible(), bar, connected(cluster) as client, output.rewriting() as draft:
        announce = partial(_announce, bar)
        cleaned = clean(network, cleaning, decisions, notes, announce)
        sites = sites_of(codes, network, cleaned, cleaning.max_closed_years)
        entries = {code: entry_of(code, network, cleaned, sites.get(code)) for code in codes}
        with noting(notes, "checking"):
            warn_of_closed_records(entries, cleaning.max_closed_years)
        with noting(notes, "fitting"):
            trends = generator.station_trends(observed_only(cleaned.weather))
        tasks = [
            Task(k, x, trends.get(k), models.get(k), projecting, flows.get(k))
            for k, x in sites.items()
        ]
        _project(tasks, entries, output, client, announce)
        announce("Writing the report")
        settings = recorded(given, projecting, cleaning, codes)
        description = {
            "settings": settings,
            "provenance": provenance | described(models) | dict(versions()),
            "outline": shape,
            "files": [str(path) for path in paths_in(data)],
        }
        arguments = as_code(given, settings)
        study = _write(output, draft, description, arguments, entries, notes, cleaned)
        announce("Done")
    _warn_of_what_is_missing(study)
    return replace(study, folder=output.path)


def _checked_folder(given: Mapping[str, Any]) -> Folder:
    """The folder, once the settings that name files or a period are known to be usable."""
    wording(given["language"])
    as_period(given["period"])
    decisions = [existing_file(file) for file in paths_in(given["decisions"])]
    output = Folder(given["folder"])
    output.settle()
    output.check_writable([*paths_in(given["data"]), *decisions])
    return output


def _read(
    data: Any, period: Any, lat: float | None, horizon: int
) -> tuple[xr.Dataset, dict[str, xr.Dataset], dict[str, str]]:
    """The network, the flows of the stations that have any, and where they come from."""
    weather = data if isinstance(data, WeatherLike) else io.read_stations(data)
    network = as_network(weather, period, lat)
    if horizon <= (end := network.indexes["time"][-1].year):
        raise InputError(f"horizon={horizon} must come after the data, which end in {end}.")
    titles = [weather.attrs.get(key) for key in ("title", "source", "name")]
    sources = [", ".join(map(str, paths_in(data))), *titles, "weather given in memory"]
    source = str(next(filter(None, sources)))
    provenance = {"data": source, "data fingerprint": digest_of_weather(network)[:16]}
    return network, flows_by_station(weather, network), provenance


@contextmanager
def _interruptible() -> Iterator[None]:
    try:
        yield
    except SystemError as error:
        raise_if_interrupted(error)
        raise


def _announce(bar: tqdm, step: str) -> None:
    if not bar.disable:
        bar.update(1 if bar.desc else 0)
        bar.set_description_str(step)


def _project(
    tasks: list[Task],
    entries: Entries,
    output: Folder,
    client: Any,
    announce: Callable[[str], None],
) -> None:
    """Leave each station's model and projection in the draft, and its fate in `entries`."""
    fingerprints = {task.station: task.fingerprint() for task in tasks}
    numbers = itertools.count(1)

    def keep(task: Task, answer: Answer | None) -> None:
        code = task.station
        if isinstance(answer, tuple):
            name = str(entries[code]["name"] or code)
            output.draft.write_station(code, *answer, fingerprints[code], name)
        has_failed = isinstance(answer, Message)
        entries[code] |= {"status": FAILED, "why": [answer]} if has_failed else {"seed": task.seed}
        announce(f"Station {next(numbers)} of {len(tasks)}")

    left = []
    for task in tasks:
        if output.reuse(task.station, fingerprints[task.station]):
            keep(task, None)
        else:
            left.append(task)
    answer_each(left, keep, client)
    if not any(entry["status"] == PROJECTED for entry in entries.values()):
        reasons = [f"{code} ({'; '.join(map(str, x['why']))})" for code, x in entries.items()]
        raise InputError(
            f"No station could be projected, so nothing in {output.path} was replaced: "
            f"{listing(reasons, 3)}"
        )


def _write(
    output: Folder,
    draft: Folder,
    description: Mapping[str, Any],
    arguments: dict[str, str],
    entries: Entries,
    notes: list[Message],
    cleaned: Cleaned,
) -> Study:
    """Write the series, the workbook and the report, and only then the manifest."""
    workbook = draft.workbook
    if is_locked(output.workbook):
        workbook = draft.spare_workbook
        told = Message("study.locked_workbook", file=output.workbook.name, other=workbook.name)
        notes.append(told.under(Message("study.writing")))
    content = {"complete": True, **description, "stations": entries, "warnings": notes}
    manifest = json.loads(json.dumps(content, default=Message.to_json))  # as `load` will find it
    study = from_manifest(draft, manifest)
    source = study.provenance["data"]
    writers = [
        partial(write_workbook, study, cleaned.flags, workbook),
        partial(io.write_netcdf, cleaned.weather.assign_attrs(made_from=source), draft.cleaned),
        partial(write_report, study, arguments, draft.report),
        partial(cleaned.decisions.save, draft.breaks, made_from=source),
    ]
    parallel_map(operator.call, writers)
    output.check_writable()
    draft.write_manifest(manifest)
    return study


def _warn_of_what_is_missing(study: Study) -> None:
    """The warnings that a user who never opens the report must still see."""
    if len(failed := study.stations.index[study.stations["status"] == FAILED]):
        warn(f"Station {listing(failed)} failed. The study's stations table says why.")
    by_step = {note.fields["label"].key: note for note, _ in study._charged}
    if study.settings["runs"] and not study.changes["models"].notna().any():
        cause = by_step.get("study.models", "")
        warn(f"No station has an answer from the climate models. {cause}".strip())
    if absent := set(study.settings["indicators"] or ()) - set(study._indicators):
        warn(f"No station can give {listing(sorted(absent))}. The study's warnings say why.")
    if "study.writing" in by_step:
        warn(by_step["study.writing"])
