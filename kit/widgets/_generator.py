"""The generator's widgets: a series peeled layer by layer, and an ensemble's fan."""

import functools
from typing import Any

import ipywidgets
import numpy as np
import xarray as xr

from kit.core.errors import check_choice, check_integer
from kit.core.variables import VARIABLES, get_variable
from kit.core.weather import WeatherLike
from kit.generator import (
    LAST_YEAR,
    SCENARIOS,
    STAGES,
    Model,
    check_model,
    daily_weather,
    lone_record,
    one_station,
    peel_record,
    yearly,
)
from kit.plots import fan, fan_quantiles
from kit.plots.generator import draw_days, draw_panel, panel_tables
from kit.widgets._explorer import (
    Explorer,
    menu,
    options_slider,
    slider,
)

_LAYERS = ("nothing", "trend", "+ seasons", "+ memory", "+ variance")
_REMARKS = (
    "This is the record as it was measured.",
    "With the trend gone, the yearly means no longer rise or fall.",
    "With the seasons gone, each day is an anomaly, which still resembles the day before.",
    "With the memory gone, only the random part is left. Its size still follows the season.",
    "What is left is close to pure noise. The generator draws new noise, then adds the layers.",
)
_MEMBERS = (5, 10, 20, 50, 100, 200, 500, 1000)
_OBSERVED_TREND = "observed trend"
_RATES = [(f"{tenths / 10:+.1f} °C per 10 years", tenths / 10) for tenths in range(9)]


class StructureExplorer(Explorer):
    """Take the trend, seasons, memory and variance off one station's weather, one by one.

    The controls are `stage` (a column of `kit.generator.peel`), `variable`, and `year`, the first
    of the three years whose days are drawn.
    """

    def __init__(self, weather: WeatherLike, variable: str | None = None) -> None:
        record = lone_record(weather)
        names, years = list(record.series), record.calendar.years
        self._peeled = functools.cache(functools.partial(peel_record, record))
        first, last = int(years[0]), max(int(years[-1]) - 2, int(years[0]))
        controls = {
            "stage": options_slider("Peel off", STAGES[0], list(zip(_LAYERS, STAGES, strict=True))),
            "variable": _variable_menu(names, variable),
            "year": slider("Days from", last, first, last),
        }
        super().__init__(controls, [["days"], ["trend", "seasons"], ["memory", "variance"]])

    def _redraw(self) -> str:
        stage, name, year = self._values("stage", "variable", "year")
        stages = self._peeled(name)
        self._draw("days", draw_days, stages, stage, year)
        for panel, table in panel_tables(stages, stage).items():
            self._draw(panel, draw_panel, panel, table, stages)
        remark = _REMARKS[STAGES.index(stage)]
        if stage == STAGES[-1]:
            return remark
        return f"{remark} Variance left: {stages[stage].var() / stages['observed'].var():.1%}."


def _variable_menu(names: list[str], wanted: str | None) -> ipywidgets.Dropdown:
    """It opens on `wanted`, or else on Tx if there is one."""
    default = "tasmax" if "tasmax" in names else names[0]
    chosen = default if wanted is None else get_variable(wanted).name
    labels = [(f"{VARIABLES[name].french}, {VARIABLES[name].long_name}", name) for name in names]
    return menu("Variable", labels, check_choice("variable", chosen, names))


class EnsembleExplorer(Explorer):
    """Yearly values of an ensemble that extends the trend, beside one that follows a scenario.

    The controls are `members`, `horizon`, `variable` and, for the extended method, `warming` (on
    the left), `scenario` (on the right) and `trend_uncertainty`. `weather` gives the observed
    years; `station` picks one out of a network.
    """

    def __init__(
        self,
        model: Model,
        weather: WeatherLike | None = None,
        variable: str | None = None,
        *,
        station: str | None = None,
        seed: int = 0,
    ) -> None:
        self._model = model = check_model(model)._alone(station)
        self._seed, self._sides = check_integer("seed", seed, at_least=0), ["left"]
        self._observed = xr.Dataset()
        if weather is not None:
            self._observed = yearly(one_station(daily_weather(weather), station))
        self._kept: dict[str, tuple[object, xr.Dataset]] = {}
        last = model.period[1].year
        furthest = min(max(2100, last + 50), LAST_YEAR)
        controls = {
            "members": options_slider("Members", 100, _MEMBERS, live=False),
            "horizon": slider("Horizon", 2050 if last < 2050 else furthest, last, furthest),
            "variable": _variable_menu(list(model.variables), variable),
        }
        if model.method == "extended":
            if model.variables != ("pr",):
                rates = [(_OBSERVED_TREND, _OBSERVED_TREND), *_RATES]
                controls["warming"] = menu("Warming", rates)
            names = [(label, name) for name, label in SCENARIOS.items()]
            controls["scenario"] = menu("Scenario", names, "ssp245")
            controls["trend_uncertainty"] = ipywidgets.Checkbox(True, description="Uncertain trend")
            self._sides.append("right")
        super().__init__(controls, [self._sides])

    def _redraw(self) -> str:
        settings = self._chosen
        name, members, horizon = (settings[key] for key in ("variable", "members", "horizon"))
        warming = settings.get("warming", _OBSERVED_TREND)
        futures: dict[str, dict[str, Any]] = {"the observed trend": {}}
        if warming != _OBSERVED_TREND:
            futures = {f"{warming:+.1f} °C per 10 years": {"warming": warming}}
        if "scenario" in settings:
            futures[SCENARIOS[settings["scenario"]]] = {"scenario": settings["scenario"]}
        digits, sentences, extents = 0 if VARIABLES[name].is_amount else 1, [], []
        for side, (label, options) in zip(self._sides, futures.items(), strict=True):
            options["trend_uncertainty"] = settings.get("trend_uncertainty")
            values, observed = self._years(side, members, horizon, options)[name], self._observed
            self._draw(
                side, fan, values, observed.get(name), title=f"{values.long_name}, with {label}"
            )
            bands = fan_quantiles(values)
            extents += [*bands.to_numpy().ravel(), *observed.get(name, values[:0, 0]).to_numpy()]
            low, median, high = (
                f"{x:.{digits}f}" for x in bands.loc[horizon, ["q05", "q50", "q95"]]
            )
            sentences.append(f"{median} {values.units} ({low} to {high}) with {label}")
        self._share_scale(np.array(extents))
        return (
            f"In {horizon} the median, and the range of nine members in ten, is "
            f"{', and '.join(sentences)}. This is not a climate model."
        )

    def _share_scale(self, values: np.ndarray) -> None:
        low, high = np.nanmin(values), np.nanmax(values)
        for chart in self._charts.values() if np.isfinite(high - low) else ():
            chart.y_range.update(start=low - (high - low) / 20, end=high + (high - low) / 20)

    def _years(self, side: str, members: int, end: int, options: dict[str, Any]) -> xr.Dataset:
        """A smaller or shorter ensemble is part of a larger one, so the last run may serve."""
        before, years = self._kept.get(side, (None, xr.Dataset()))
        if before != options or members > years.sizes["member"] or end > years["year"][-1]:
            daily = self._model.simulate(members, end, self._seed, progress=False, **options)
            years = yearly(daily).compute()
            self._kept[side] = options, years
        return years.isel(member=slice(members)).sel(year=slice(end))
