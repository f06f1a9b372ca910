"""Running a study, or resuming one."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from kit import generator, io
from kit.core.calendars import YEAR_DAYS
from kit.core.errors import InputError, check_number, listing, warn
from kit.core.origin import observed_only
from kit.core.saving import PathLike
from kit.core.weather import WeatherLike
from kit.core.wording import message, wording
from kit.plots import Outline, outline_lines
from kit.study._cleaning import STEPS, clean
from kit.study._climate_models import STEP as MODELS_STEP
from kit.study._climate_models import described, runs_by_station
from kit.study._folder import Folder
from kit.study._futures import Task
from kit.study._network import as_network, chosen_stations, entry_of, flag_notes, site_of
from kit.study._report._page import write_report
from kit.study._report._tables import write_workbook
from kit.study._result import FAILED, Study, from_manifest, noting
from kit.study._settings import Projecting, checked_period, digest_of_weather, versions
from kit.study._workers import workers


def run(
    data: WeatherLike | PathLike | Sequence[PathLike] | Mapping[str, PathLike],
    folder: PathLike,
    *,
    period: Sequence[int | str | None] | None = None,
    stations: Iterable[str] | None = None,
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
    max_factor: float | None = None,
    max_closed_years: float | None = 5,
    lat: float | None = None,
    language: str = "en",
    outline: Outline | None = None,
    cluster: str | None = None,
    progress: bool = True,
) -> Study:
    """Check, homogenise and fill a network, project each station, and write a report.

    A station that fails is reported, and the others go on. Running again in the same folder
    replaces its outputs, and reuses only the stations whose data, settings and code are unchanged.

    Parameters
    ----------
    data
        Files for `kit.io.read_stations`, or daily weather already read.
    folder
        Receives cleaned.nc, breaks.csv, models/, projections/, indicators.xlsx and report.html.
    period
        The first and last years or dates to learn from. Either may be None.
    stations
        The codes to project; by default all. The others still serve as neighbours.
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
        under its inverse. 2 is advised. By default it is corrected, with a warning.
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
    projecting = Projecting.checked(
        members=members,
        horizon=horizon,
        baseline=baseline,
        soils=soils,
        kc=kc,
        warming=warming,
        scenario=scenario,
        trend_uncertainty=trend_uncertainty,
        seed=seed,
    )
    if max_factor is not None:
        max_factor = check_number("max_factor", max_factor, above=1)
    if max_closed_years is not None:
        max_closed_years = check_number(
            "max_closed_years", max_closed_years, at_least=0, at_most=200
        )
    cleaning: dict[str, Any] = {
        "remove_flagged": bool(remove_flagged),
        "min_years": check_number("min_years", min_years, at_least=0),
        "max_missing": check_number("max_missing", max_missing, at_least=0, at_most=1),
        "max_factor": max_factor,
    }
    wording(language)
    shape = None if outline is None else outline_lines(outline)
    bounds, output = checked_period(period), Folder(folder)
    output.check_writable([*_paths_in(data), *_paths_in(decisions)])
    weather = data if isinstance(data, WeatherLike) else io.read_stations(data)
    network = as_network(weather, bounds, lat)
    codes = chosen_stations(stations, network)
    end = network.indexes["time"][-1]
    if projecting.horizon <= end.year:
        raise InputError(f"horizon={horizon} must come after the data, which end in {end.year}.")
    open_after = None
    if max_closed_years is not None:
        open_after = end - pd.Timedelta(round(YEAR_DAYS * max_closed_years), "D")

    notes: list[str] = []
    with noting(notes, MODELS_STEP):
        chosen = network.sel(station=codes)
        models = {} if runs is None else runs_by_station(runs, chosen, projecting.scenario)

    settings: dict[str, Any] = {"period": bounds, "stations": None if stations is None else codes}
    settings |= asdict(projecting) | cleaning | {"max_closed_years": max_closed_years}
    settings |= {"lat": None if lat is None else float(lat), "language": language}
    settings |= {"decisions": [str(file) for file in _paths_in(decisions)] or None}
    settings |= {"runs": _named(runs), "outline": _named(outline)}
    files = [str(path) for path in _paths_in(data)]
    provenance = {"data": ", ".join(files) or _title_of(weather)}
    provenance["data fingerprint"] = digest_of_weather(network)[:16]

    steps = len(STEPS) + len(codes) + 1
    with workers(cluster) as start, tqdm(total=steps, unit="step", disable=not progress) as bar:

        def announce(step: str) -> None:
            bar.update(bool(bar.desc) if progress else 0)
            bar.set_description_str(step)

        cleaned = clean(network, decisions=decisions, announce=announce, **cleaning)
        notes = [*cleaned.notes, *flag_notes(cleaned.flags, remove_flagged), *notes]
        with noting(notes, "Fitting"):
            trends = generator.station_trends(observed_only(cleaned.weather))
        sites = {code: site_of(cleaned, code, open_after) for code in codes}
        tasks = {
            code: Task(
                site, trends.get(code), models.get(code), projecting, projecting.seed_of(code)
            )
            for code, site in sites.items()
            if site is not None
        }
        output.begin(codes)
        io.write_netcdf(cleaned.weather, output.cleaned)
        cleaned.decisions.save(output.breaks)
        entries = {code: entry_of(code, network, cleaned, sites[code]) for code in codes}
        if closed := [code for code, entry in entries.items() if "closed in" in entry["why"]]:
            told = message(
                "closed_records", stations=listing(closed), years=f"{max_closed_years:g}"
            )
            notes.append(f"Checking: {told}")
        for code, outcome in _project(codes, tasks, output, start, announce):
            entries[code] |= outcome
        announce("Writing the report")
        manifest = {"complete": True, "settings": settings, "stations": entries, "warnings": notes}
        manifest |= {"provenance": provenance | described(models) | dict(versions())}
        study = _finish(output, manifest | {"outline": shape, "files": files}, cleaned.flags)
        announce("Done")
    if failed := [code for code, entry in entries.items() if entry["status"] == FAILED]:
        warn(f"Station {listing(failed)} failed. The study's stations table says why.")
    if runs is not None and not study.changes["models"].notna().any():
        said = study.warnings["message"][study.warnings["message"].str.startswith(MODELS_STEP)]
        warn(" ".join(["No station has an answer from the climate models.", *said[-1:]]))
    return study


def _project(
    codes: list[str],
    tasks: Mapping[str, Task],
    output: Folder,
    start: Callable[[list[Task]], list[Any]],
    announce: Callable[[str], None],
) -> Iterator[tuple[str, dict[str, Any]]]:
    """Leave each station's model and projection in the folder, or say why that failed."""
    fingerprints = {code: task.fingerprint() for code, task in tasks.items()}
    done = {code for code in tasks if output.holds(code, fingerprints[code])}
    for code in set(codes) - done:
        output.forget(code)
    left = [code for code in tasks if code not in done]
    futures = dict(zip(left, start([tasks[code] for code in left]), strict=True))
    for number, code in enumerate(codes, 1):
        announce(f"Station {number} of {len(codes)}")
        if code in futures:
            result = futures.pop(code).result()
            if isinstance(result, str):
                yield code, {"status": FAILED, "why": result}
                continue
            model, projection = result
            model.save(output.model(code))
            output.write_projection(code, projection, fingerprints[code])
        if code in tasks:
            yield code, {"seed": tasks[code].seed}


def _finish(output: Folder, manifest: dict[str, Any], flags: pd.DataFrame) -> Study:
    """Write the workbook and the report, and only then mark the study complete."""
    manifest = json.loads(json.dumps(manifest))  # as `load` will find it
    study = from_manifest(output, manifest)
    if trouble := output.write_workbook(lambda file: write_workbook(study, flags, file)):
        manifest["warnings"].append(f"Writing: {trouble}")
        study = from_manifest(output, manifest)
    write_report(study, output.report)
    output.write_manifest(manifest)
    if trouble:
        warn(trouble)
    return study


def _named(argument: object) -> list[str] | str | None:
    if isinstance(argument, list | tuple):
        return [str(path) for path in argument]
    if isinstance(argument, str | os.PathLike):
        return str(argument)
    return None if argument is None else "given in memory"


def _paths_in(argument: object) -> list[Path]:
    if isinstance(argument, str | os.PathLike):
        return [Path(argument).expanduser()]
    if isinstance(argument, dict):
        argument = list(argument.values())
    items = argument if isinstance(argument, list | tuple) else []
    return [path for item in items for path in _paths_in(item)]


def _title_of(weather: WeatherLike) -> str:
    titles = (weather.attrs.get(key) for key in ("title", "source", "name"))
    return str(next(filter(None, titles), message("in_memory")))
