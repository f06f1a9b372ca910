"""A study's documents in its language: an HTML page that needs no network, and a workbook."""

import json
import re
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from bokeh.embed import json_item
from bokeh.models import CustomJSTickFormatter
from bokeh.resources import Resources

from kit import agro, generator, io
from kit.core.saving import atomic_path
from kit.core.variables import VARIABLES
from kit.core.wording import Message, Wording, wording
from kit.plots import CENTRED, Figure, new_figure, plain, redraw
from kit.plots.agro import axis_of
from kit.plots.runoff import regime
from kit.study._charts import StudyCharts
from kit.study._questions import COOL_DRY_SPELL
from kit.study._result import PROJECTED, Study
from kit.study._river import rivers_table

_PAGES = jinja2.Environment(
    loader=jinja2.PackageLoader("kit.study"), autoescape=True, undefined=jinja2.StrictUndefined
)
_PAGES.policies["json.dumps_kwargs"] = {"ensure_ascii": False, "separators": (",", ":")}
_MOST = 2 / 3  # of the stations
_MOST_CAUTIONS = 2  # beside a sentence of the first page
# In pixels. Figures keep their size on paper, where A4 leaves a width of 700.
_SMALL_MAP, _LARGE_MAP, _FAN, _OPENING_FAN = (345, 300), (450, 400), (600, 400), (690, 320)
_LOCAL_NUMBER = "return String(Number(tick.toPrecision(6))).replace('.', decimal)"
_YEARS_APART = 5  # every year would make millions of cells; Study.statistics has them all


def write_report(study: Study, arguments: dict[str, str], path: Path) -> None:
    charts = StudyCharts(study)
    words, settings = charts.words, study.settings
    is_projected = (study.stations["status"] == PROJECTED).to_numpy()
    stations = stations_table(study, words).dropna(axis="columns", how="all")
    tables = {
        "stations": stations[is_projected].drop(columns=["status", "why"]),
        "reasons": stations[stations["why"] != ""].filter(["station", "name", "status", "why"]),
        "warnings": warnings_table(study, words, study._names),
        "provenance": facts_table(study.provenance, words),
    }
    source = study.provenance["data"]
    scope = words["report"]["scope"].format(
        done=words.amount(is_projected.sum(), "stations"),
        count=is_projected.sum(),
        total=len(stations),
        members=words.number(settings["members"]),
        source=", ".join(Path(x).name for x in study._files) or words["values"].get(source, source),
    )
    page = _PAGES.get_template("report.html").render(
        say=words["report"],
        language=words.language,
        settings=settings,
        arguments=arguments,
        scope=scope,
        basis=_basis(study, words),
        regions=[_region(study, charts, region) for region in charts.regions],
        rivers={charts.labels[code]: x for code, x in study._rivers.items()},
        number=words.number,
        content=_content(study, charts),
        tables={name: _in_words(table, words) for name, table in tables.items()},
        bokeh=Resources("inline", components=["bokeh"]).render_js(),
    )
    with atomic_path(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _basis(study: Study, words: Wording) -> str:
    """Where the futures come from."""
    say, settings = words["report"], study.settings
    basis = say["by_trend"]
    if settings["warming"] is not None:
        basis = say["by_warming"].format(warming=words.figures(f"{settings['warming']:+g}"))
    elif isinstance(settings["scenario"], str):
        basis = say["by_scenario"].format(scenario=generator.scenario_label(settings["scenario"]))
    elif settings["scenario"]:
        basis = say["by_own_scenario"]
    if not (models := study.provenance.get("climate models")):
        means = (x.outcomes.get("mean_temperature") for x in study._projections.values())
        lows = [x.generator.low for x in means if x and basis == say["by_trend"]]
        doubt = say["no_clear_warming"] if lows and np.median(lows) <= 0 else ""
        return f"{basis} {say['no_models']} {doubt}".strip()
    count = words.amount(len(models.split(", ")), "models")
    code = study.provenance["scenario of the climate models"]
    scenario = generator.SCENARIOS.get(code) or re.sub(r"^rcp(\d)(\d)$", r"RCP\1.\2", code)
    return f"{basis} {say['with_models'].format(count=count, scenario=scenario)}"


def _in_words(table: pd.DataFrame, words: Wording) -> pd.DataFrame:
    def cell(value: object) -> object:
        if pd.isna(value):
            return ""
        return words.figures(f"{value:.5g}") if isinstance(value, float) else value

    return table.astype(object).map(cell).rename(columns=words.label)


def _region(study: Study, charts: StudyCharts, region: list[str]) -> dict[str, Any]:
    changes = [_main_change(study, charts, key, region) for key in charts.headlines(region)]
    return {"stations": [charts.labels[code] for code in region], "changes": changes}


def _headlines(charts: StudyCharts) -> list[str]:
    return list(dict.fromkeys(key for region in charts.regions for key in charts.headlines(region)))


def _definition(study: Study, key: str, station: str) -> str:
    """What an indicator's name leaves unsaid. The user's own are defined only in English."""
    own, say = study.settings["indicators"] or {}, wording(study._language)["definitions"]
    name = key if key in own else key.removesuffix("_2")
    if name in own and (name not in say or own[name] != str(agro.indicator(name).rule)):
        return f"{own[name][0].upper()}{own[name][1:]}." if study._language == "en" else ""
    is_cool = study._projections[station].page == "temperate rains"
    return say.get(name, "").format(dry_spell=COOL_DRY_SPELL if is_cool else 10)


def _main_change(study: Study, charts: StudyCharts, key: str, region: list[str]) -> dict[str, Any]:
    """One of the region's main changes: its sentences, how sure it is, and its warnings."""
    words, found = charts.words, charts.compared(key, region)
    name = statistics.mode(x.names[words.language] for x in found.values())
    say, changes = words["report"], [x.generator for x in found.values()]
    by_models = [x.models for x in found.values() if x.models]
    answers = [_typical(some) for some in (changes, by_models) if some]
    alike = sum(x.is_sure and x.change * answers[0].change > 0 for x in changes)
    remarks = [_definition(study, key, next(iter(found)))]
    if len(found) > 1 and answers[0].is_sure:
        remarks.append(say["sure_at"].format(count=words.amount(alike, "stations"), of=len(found)))
    if len(found) == 1 < len(region):
        remarks.append(say["only_at"].format(station=charts.labels[next(iter(found))]))
    if 0 < len(by_models) < len(found):
        remarks.append(say["models_at"].format(count=words.amount(len(by_models), "stations")))
    verdict = "sure" if answers[0].change * answers[-1].change > 0 else "disputed"
    if not all(x.is_sure for x in answers) or alike < _MOST * len(changes):
        verdict = "slight" if all(x.has_sign and not x.is_sure for x in answers) else "unsure"
    return {
        "verdict": verdict,
        "sentences": [agro.sentence_of(x, name, words.language) for x in answers],
        "remarks": remarks,
        "cautions": _cautions(charts, key, list(found)),
    }


def _cautions(charts: StudyCharts, key: str, found: list[str]) -> list[str]:
    """The commonest kinds of warning, each with the number of stations that have it."""
    words, stations = charts.words, defaultdict(set)
    other = words["report"]["other_warnings"]
    for code in found:
        for note in charts.warnings(key, code):
            in_full = other if len(found) > 1 else note.text(words.language)
            stations[note.short(words.language) or in_full].add(code)
    kinds = sorted((text for text in stations if text != other), key=lambda x: -len(stations[x]))
    for text in kinds[_MOST_CAUTIONS:] if len(found) > 1 else ():
        stations[other] |= stations.pop(text)
    return [
        text if len(found) == 1 else f"{text} ({words.amount(len(stations[text]), 'stations')})"
        for text in (*kinds, other)
        if text in stations
    ]


def _typical(changes: Sequence[agro.Change]) -> agro.Change:
    """The stations' median of each figure."""
    known = [x for x in changes if not np.isnan(x.change)]
    some = known if 2 * len(known) > len(changes) else [x for x in changes if np.isnan(x.change)]
    if some is known and some[0].kind == "date":
        some = [_near(x, some[0]) for x in some]
    figures = ("before", "change", "low", "high", "share_before", "share_after")
    medians: dict[str, Any] = {
        key: float(np.median([getattr(x, key) for x in some])) for key in figures
    }
    medians["after"] = medians["before"] + medians.pop("change")
    counts = ("agree", "models", "is_clear")
    return replace(
        some[0],
        **medians,
        **{k: statistics.median_low(getattr(x, k) for x in some) for k in counts},
    )


def _near(date: agro.Change, other: agro.Change) -> agro.Change:
    """The same dates, counted as the other's are: a region may straddle the equator or New Year."""
    origins = {agro.DATE_UNITS["north"]: 0, agro.DATE_UNITS["south"]: 181}
    shift = origins[date.units] - origins[other.units]
    shift += 365 * round((other.before - date.before - shift) / 365)
    return replace(date, before=date.before + shift, after=date.after + shift)


def _content(study: Study, charts: StudyCharts) -> dict[str, Any]:
    """The figures, and the data that the page's script swaps into them."""
    say, (indicator, station) = charts.words["report"], charts.opening
    language = charts.words.language
    figures = {}
    for target, size in (("typical", _OPENING_FAN), ("fan", _FAN)):
        figures[target] = _embedded(charts.draw_fan(indicator, station), target, size)
    maps = {f"map{number}": key for number, key in enumerate(_headlines(charts)) if charts.has_map}
    for target, key in (maps | {"map": indicator} if maps else {}).items():
        size = _SMALL_MAP if target in maps else _LARGE_MAP
        figures[target] = _embedded(_map(charts, key, size[1]), target, size)
    for number, code in enumerate(study._rivers):
        years = next(iter(study._projections[code].outcomes.values())).generator.years
        months = regime(study.rivers.loc[code], years, language)
        figures[f"river{number}"] = _embedded(months, f"river{number}", _OPENING_FAN)
    notes: dict[Message, int] = {}
    units = {x.generator.units for found in charts.outcomes.values() for x in found.values()}
    return {
        "figures": figures,
        "maps": list(maps),
        "first": {"indicator": indicator, "station": station},
        "indicators": [_indicator(charts, key) for key in charts.names],
        "stations": [_station(study, charts, code, notes) for code in charts.labels],
        "warnings": [[x.short(language) or x.text(language), x.text(language)] for x in notes],
        "palettes": CENTRED,
        "words": {
            key: say[key] for key in ("at", "too_cold", "saturated", "lacks_variable", "models")
        },
        "axes": {x: axis_of(x, language) for x in sorted(units)},
    }


def _map(charts: StudyCharts, key: str, height: int) -> Figure:
    chart = redraw(new_figure(height=height), charts.draw_map, key)
    chart.title.update(text_font_size="11px")
    chart.axis.axis_label, chart.axis.major_label_text_font_size = "", "9px"
    decimal = charts.words["numbers"]["decimal"]
    for part in (*chart.right, *chart.axis):
        part.formatter = CustomJSTickFormatter(code=_LOCAL_NUMBER, args={"decimal": decimal})
    return chart


def _indicator(charts: StudyCharts, key: str) -> dict[str, Any]:
    values, label, palette = charts.mapped(key)
    return {
        "key": key,
        "name": charts.names[key],
        "changes": dict(zip(values.index, _numbers(values), strict=True)),
        "palette": palette,
        "reach": charts.reach(key),
        "mapLabel": label,
    }


def _station(
    study: Study, charts: StudyCharts, code: str, notes: dict[Message, int]
) -> dict[str, Any]:
    """Its warnings are positions in `notes`, which it adds to."""
    result, language = study._projections[code], charts.words.language
    fans: dict[str, Any] = {}
    for at, (key, outcome) in enumerate(result.outcomes.items()):
        if charts.why_not(key, code):
            continue
        series = dict(zip(agro.BANDS, _numbers(result.fan[at].T), strict=True))
        if result.models_fan is not None:
            of_models = zip(agro.BANDS, _numbers(result.models_fan[at].T), strict=True)
            series |= {f"runs_{band}": values for band, values in of_models}
        fans[key] = series | {
            "value": _numbers(result.observed[at]),
            "name": outcome.names[language],
            "definition": _definition(study, key, code),
            "units": outcome.generator.units,
            "sentence": outcome.sentences[language],
            "models": outcome.models_sentence(language),
            "warnings": [notes.setdefault(x, len(notes)) for x in charts.warnings(key, code)],
        }
    label = charts.labels[code]
    return {
        "code": code,
        "label": label,
        "title": plain(label),
        "years": result.years.tolist(),
        "fans": fans,
        "leftOut": result.left_out,
    }


def _numbers(values: Any) -> list[Any]:
    rounded = np.asarray(values, dtype=float).round(2)
    return np.where(np.isnan(rounded), None, rounded.astype(object)).tolist()  # type: ignore[call-overload]


def _embedded(figure: Figure, target: str, size: tuple[int, int]) -> Any:
    """Bokeh's JSON, with its ids counted afresh so that the same study gives the same page."""
    figure.update(name=target, sizing_mode="fixed", width=size[0], height=size[1])
    ids: dict[str, str] = {}

    def renumber(match: re.Match[str]) -> str:
        new = ids.setdefault(match[2], f"{target}-{len(ids)}")
        return f'"{match[1]}": "{new}"'

    text = json.dumps(json_item(figure, target))
    return json.loads(re.sub(r'"(id|root_id)": "([\w-]+)"', renumber, text))


def write_workbook(study: Study, flags: pd.DataFrame, path: Path) -> None:
    """Changes, stations, warnings, flags and settings, then one sheet for each indicator."""
    words = wording(study._language)
    facts = facts_table(study.settings | study.provenance, words)
    changes = study.changes.round(3).reset_index()
    found = {"check": flags["check"].map(words.label).to_numpy()}
    found["detail"] = flags["detail"].map(lambda x: x.text(words.language)).to_numpy()
    found["variable"] = flags["variable"].map(lambda x: VARIABLES[x].french).to_numpy()
    tables = {
        "Changes": changes.assign(units=changes["units"].map(words.unit)),
        "Stations": stations_table(study, words),
        "Warnings": warnings_table(study, words, {}),
        "Flags": flags.reset_index(drop=True).assign(**found),
        "Settings": facts,
    }
    if study._rivers:
        rivers, skill = (
            rivers_table(study._rivers, x).reset_index() for x in (words.language, "validation")
        )
        tables["Rivers"] = rivers.assign(units=rivers["units"].map(words.unit))
        tables["River models"] = skill.assign(**{"judged on": skill["judged on"].map(words.label)})
    sheets = {words.label(name): table for name, table in tables.items()}
    statistics = study.statistics
    years = statistics.index.get_level_values("year")
    compared = years.isin([study.settings["baseline"], study.settings["horizon"]])
    shown = statistics[compared | (years % _YEARS_APART == 0)].astype(float).round(3)
    for indicator, table in shown.groupby("indicator", sort=False):
        name = f"{indicator} (2)" if indicator in sheets else str(indicator)
        sheets[name] = table.droplevel("indicator").reset_index()
    io.write_workbook({k: x.rename(columns=words.label) for k, x in sheets.items()}, path)


def stations_table(study: Study, words: Wording) -> pd.DataFrame:
    table = study.stations.reset_index()
    days = {key: table[key].map(words.figures, na_action="ignore") for key in ("first", "last")}
    why = ["; ".join(x.text(words.language) for x in said) for said in study._reasons.values()]
    return table.assign(status=table["status"].map(words.label), why=why, **days)


def warnings_table(study: Study, words: Wording, names: Mapping[str, str]) -> pd.DataFrame:
    """The report shows `names`. The workbook keeps the codes, by which its sheets are joined."""
    everyone = words["report"]["all"]
    rows = [
        (", ".join(names.get(x, x) for x in codes) or everyone, note.text(words.language))
        for note, codes in study._charged
    ]
    return pd.DataFrame(rows, columns=["station", "message"])


def facts_table(facts: Mapping[str, object], words: Wording) -> pd.DataFrame:
    """Settings or provenance. Only the kit's own words are translated, never a user's."""

    def shown(value: object) -> str:
        if isinstance(value, float):
            return words.figures(f"{value:g}")
        return words["values"].get(str(value), str(value))

    return pd.DataFrame({"setting": map(words.label, facts), "value": map(shown, facts.values())})
