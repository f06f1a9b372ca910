"""An indicator's future, a soil's year, and the changes across a study's region."""

from html import escape
from typing import Any

import ipywidgets
import xarray as xr

from kit import agro
from kit.core.errors import InputError, check_integer, check_number, listing, warn
from kit.core.snow import TEMPERATURES
from kit.core.weather import WeatherLike, as_weather
from kit.plots import agro as charts
from kit.study import Study, StudyCharts
from kit.widgets._explorer import (
    Explorer,
    menu,
    percent_slider,
    slider,
    text_panel,
)

# setting: (label, lowest, highest, step)
_SLIDERS: dict[str, tuple[Any, ...]] = {
    "threshold": ("Threshold", -15, 45, 0.5),
    "degree_days": ("Degree-days", 50, 2500, 25.0),
    "from_degree_days": ("From degree-days", 50, 2500, 25.0),
    "to_degree_days": ("To degree-days", 50, 2500, 25.0),
    "base": ("Base (°C)", -5, 20, 0.5),
    "cap": ("Cap (°C)", 10, 45, 0.5),
    "frost": ("Hard frost (°C)", -15, 5, 0.5),
    "days_before_frost": ("Days before frost", 0, 60, 1),
    "dry_days": ("Dry days", 1, 15, 1),
    "wet_day": ("Wet day (mm)", 0.1, 5, 0.05),
    "rain": ("Sowing rain (mm)", 5, 60, 1.0),
    "dry_spell": ("Dry spell (days)", 3, 30, 1),
    "rain_before": ("Earlier rain (mm)", 1, 60, 1.0),
    "half_width": ("Days either side", 0, 30, 1),
    "width": ("Days in window", 1, 60, 1),
    "k": ("Day-length factor", 1, 1.1, 0.01),
}
_DATES = {"start": "From (MM-DD)", "end": "To (MM-DD)"}


class IndicatorExplorer(Explorer):
    """An indicator's fan and observed years, and a sentence on how it changes.

    Parameters
    ----------
    ensemble
        Daily weather of one site with a `member` dimension, such as ``model.simulate(...)``.
    observed
        The site's daily observations.
    code
        The indicator shown first.
    baseline, horizon
        The years compared first, or the nearest that the ensemble has.
    members
        How many of the ensemble's members to use at most. They are held in memory, at 0.4 MB
        each for 70 years, so that a threshold can move without a new simulation.
    hemisphere
        As in `kit.agro.indicators`.
    """

    def __init__(
        self,
        ensemble: xr.Dataset,
        observed: WeatherLike | None = None,
        *,
        code: str = "Pr03",
        baseline: int = 2000,
        horizon: int = 2050,
        members: int = 256,
        hemisphere: str | None = None,
    ) -> None:
        self._ensemble = _in_memory(as_weather(ensemble, argument="ensemble"), members)
        self._observed = None if observed is None else as_weather(observed, argument="observed")
        if self._observed is not None and set(self._observed.dims) != {"time"}:
            raise InputError("observed must be one site. Select it with .sel(station=...).")
        is_south = observed is not None and agro.hemisphere_of(observed) == "south"
        self._hemisphere = agro.hemisphere_of(observed if is_south else ensemble, hemisphere)
        self._shown = ""
        first, last = _first_and_last_year(self._ensemble, self._hemisphere)
        baseline = baseline if baseline < last else first
        controls = {
            "indicator": self._menu(agro.indicator(code).code),
            "horizon": slider("Horizon", horizon, first, last),
            "baseline": slider("Compared with", baseline, first, last),
        }
        controls |= {name: slider(label, 0, *scale) for name, (label, *scale) in _SLIDERS.items()}
        for name, label in _DATES.items():
            controls[name] = ipywidgets.Text(description=label, continuous_update=False)
        super().__init__(controls, [["fan"]])

    def _menu(self, code: str) -> ipywidgets.Dropdown:
        has = set(self._ensemble)
        has_rains = "pr" in has and agro.usual_seasons(self._ensemble)["rains_start"].notnull()
        options = {
            f"{key} · {entry['name']}": key
            for key, entry in agro.catalogue("all").iterrows()
            if agro.indicator(key).rule._needs(has) <= has
            and (has_rains or entry["sector"] != "rainy season")
        }
        if code not in options.values():
            raise InputError(
                f"The ensemble has {listing(self._ensemble.data_vars)}, which cannot give {code}. "
                f"Choose code= from: {listing(options.values(), 35) or 'none'}."
            )
        return menu("Indicator", options, code)

    def _offer(self, settings: dict[str, Any]) -> None:
        """Show only this indicator's controls, at the report's values."""
        for name in (*_SLIDERS, *_DATES):
            self.controls[name].layout.display = None if name in settings else "none"
        for name, value in settings.items():
            if name in _DATES and value and self._hemisphere == "south":
                value = "{:02}-{:02}".format(*agro.six_months_on(*agro.month_and_day(value)))
            self.controls[name].value = "" if value is None else value

    def _redraw(self) -> str:
        code, baseline, horizon = self._values("indicator", "baseline", "horizon")
        published = {k: x for k, x in agro.indicator(code).settings.items() if k in self.controls}
        if code != self._shown:
            self._offer(published)
            self._shown = code
        if {"base", "cap"} <= published.keys():
            base, cap = self.controls["base"], self.controls["cap"]
            cap.value = max(cap.value, base.value + cap.step)
        given = {name: self.controls[name].value for name in published}
        # A date that the record can tell may be left empty.
        given = {k: x for k, x in given.items() if x != "" or published[k] is not None}
        chosen = agro.indicator(code, **given)
        simulated = agro.indicators(self._ensemble, chosen, hemisphere=self._hemisphere)
        change = agro.change(simulated[code], baseline, horizon).iloc[0]
        years = {"year": slice(None, max(baseline, horizon))}
        shown, observed = simulated[code].sel(years), self._observe(chosen, simulated)
        observed = None if observed is None else observed.sel(years)
        title = f"{chosen.name} ({chosen.french})"
        fan = self._draw("fan", charts.indicator_fan, shown, observed, title=title)
        charts.mark_typical(fan, {baseline: change["before"], horizon: change["after"]})
        sentence = f"{change['sentence']} It is {simulated[code].attrs['definition']}."
        never = float(shown.isnull().mean())
        if "if_never" in simulated[code].attrs and never > 0.05:
            sentence += f" In {never:.0%} of simulated years there is none: the fan is cut off."
        return sentence

    def _observe(self, chosen: agro.Indicator, simulated: xr.Dataset) -> xr.DataArray | None:
        if self._observed is None:
            return None
        if absent := chosen.rule._needs(self._observed) - set(self._observed.data_vars):
            warn(f"No observed years are drawn: the observations lack {listing(sorted(absent))}.")
            return None
        return agro.indicators(
            self._observed, chosen, hemisphere=self._hemisphere, reference=simulated
        )[chosen.code]


class SoilExplorer(Explorer):
    """The two reserves and the crop's demand through a year, and the stress of every year.

    Parameters
    ----------
    weather
        Daily `pr` and `pet` at one site, with its temperatures if snow is to wait for the thaw.
    capacity
        The soil shown first, in mm. The year shown first is its most stressed.
    hemisphere
        As in `kit.agro.indicators`.
    """

    def __init__(
        self, weather: WeatherLike, *, capacity: float = 75, hemisphere: str | None = None
    ) -> None:
        daily = as_weather(weather, needs=("pr", "pet"), uses=TEMPERATURES, daily=True)
        self._weather = daily[[name for name in ("pr", "pet", *TEMPERATURES) if name in daily]]
        if set(self._weather.dims) != {"time"}:
            raise InputError("weather must be one site. Select one station or member first.")
        self._weather = self._weather.compute()
        self._hemisphere = agro.hemisphere_of(weather, hemisphere)
        capacity = check_number("capacity", capacity, at_least=5)
        driest = int(self._yearly(capacity=capacity)["stress_days"].fillna(-1).idxmax())
        first, last = _first_and_last_year(self._weather, self._hemisphere)
        controls = {
            "capacity": slider("Capacity (mm)", capacity, 5, max(300, capacity), 5.0),
            "kc": slider("Crop (Kc)", 1, 0.2, 1.5, 0.05),
            "year": slider("Year", driest, first, last),
            "easy_share": percent_slider("Easy share", 2 / 3, 0, 1, 1 / 30, live=False),
        }
        super().__init__(controls, [["reserves"], ["demand", "stress"]])

    def _yearly(self, **soil: Any) -> xr.Dataset:
        return agro.indicators(self._weather, [], hemisphere=self._hemisphere, **soil)

    def _redraw(self) -> str:
        soil = self._chosen
        year = soil.pop("year")
        balance, yearly = agro.water_balance(self._weather, **soil), self._yearly(**soil)
        daily = balance.assign(demand=soil["kc"] * self._weather["pet"].clip(min=0))
        days = charts.one_year(daily, year, self._hemisphere)
        self._draw("reserves", charts.draw_reserves, days, year)
        self._draw("demand", charts.draw_demand, days, year)
        self._draw("stress", charts.draw_stress, yearly["stress_days"], year)
        stressed = yearly["stress_days"].sel(year=year)
        if stressed.isnull():
            return f"{year} is incomplete, so it has no yearly figures."
        return (
            f"In {year} the crop asked for {days['demand'].sum():.0f} mm and got "
            f"{days['aet'].sum():.0f} mm, while {days['drainage'].sum():.0f} mm drained. "
            f"Days with under half the demand met: {stressed.item():.0f}, against "
            f"{yearly['stress_days'].mean().item():.0f} in an average year."
        )


def _in_memory(ensemble: xr.Dataset, members: int) -> xr.Dataset:
    if set(ensemble.dims) != {"time", "member"}:
        raise InputError(
            f"ensemble needs the dimensions time and member, not ({listing(ensemble.dims)}). "
            "Simulate it with kit.generator, and select one station."
        )
    some = ensemble.isel(member=slice(check_integer("members", members, at_least=1))).compute()
    # A slice of a wider array would be copied again at each redraw.
    return some.transpose("time", "member").map(
        lambda x: x.astype(x.dtype, order="C"), keep_attrs=True
    )


def _first_and_last_year(weather: xr.Dataset, hemisphere: str) -> list[int]:
    return agro.Years.of(weather.indexes["time"], hemisphere).labels[[0, -1]].tolist()


class RegionExplorer(Explorer):
    """The change of an indicator across a study's stations, beside one station's fan.

    `study` comes from `kit.study.run` or `kit.study.load`. The controls are `indicator` and
    `station`. Without coordinates there is no map. Under the figures are the climate models'
    answer, if any, and the warnings that bear on the sentence.
    """

    def __init__(self, study: Study) -> None:
        if not isinstance(study, Study):
            raise InputError("study must come from kit.study.run or kit.study.load.")
        self._study = charts = StudyCharts(study)
        indicator, station = charts.opening
        names = [(f"{name} ({key})", key) for key, name in charts.names.items()]
        stations = [(label, code) for code, label in charts.labels.items()]
        controls = {
            "indicator": menu("Indicator", names, indicator),
            "station": menu("Station", stations, station),
        }
        self._beside = text_panel()
        super().__init__(
            controls, [["map", "fan"] if charts.has_map else ["fan"]], below=[self._beside]
        )

    def _redraw(self) -> str:
        study, (indicator, station) = self._study, self._values("indicator", "station")
        self._beside.value = ""
        if study.has_map:
            self._draw("map", study.draw_map, indicator)
        self._draw("fan", study.draw_fan, indicator, station)
        outcome, words = study.outcomes[indicator][station], study.words
        lines = [f"⚠ {x.text(words.language)}" for x in study.warnings(indicator, station)]
        if outcome.models:
            lines.insert(
                0, f"{words['report']['models']} {outcome.models_sentence(words.language)}"
            )
        self._beside.value = "<br>".join(map(escape, lines))
        return outcome.sentences[words.language]
