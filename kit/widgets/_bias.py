"""A bias correction under inspection, by variable, season and weather class."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

import ipywidgets
import pandas as pd
import xarray as xr

from kit import bias
from kit.bias import Period
from kit.core.calendars import within
from kit.core.seasons import SEASONS, Seasons
from kit.core.weather import WeatherLike
from kit.plots import bias as charts
from kit.widgets._explorer import (
    Explorer,
    menu,
)

_RUNS = ("Raw model", "Corrected")
_SIGNALS = ("Raw model", "Mapping", "Default")
_MULTIVARIATE = 0  # in place of a number of classes
_CORRECTIONS = [("In 4 weather classes", 4), ("Plain mapping", 1), ("Multivariate", _MULTIVARIATE)]
_HORIZON_YEARS = 30
_WHOLE_RUN = 10_000  # years: a window that takes the whole run as one climate
_FIT = ("classes", "held_out")


class _Trial(NamedTuple):
    """The conditional fit; the observed, raw and corrected days to judge; and their classes."""

    conditional: bias.Correction
    series: list[pd.DataFrame]
    places: list[pd.DataFrame]


class BiasExplorer(Explorer):
    """Centiles, correction curves, weather classes, correlations, spells and change at one site.

    Parameters
    ----------
    observed, modelled : Dataset or DataFrame
        As for `kit.bias.fit`. Several models or scenarios get a menu each.
    future : Dataset or DataFrame, optional
        A later run of the model, for the class frequencies and the change signal.
    station : str or mapping, optional
        The site to show, as for `kit.bias.at_site`.
    period, seasons
        As for `kit.bias.fit`.
    """

    def __init__(
        self,
        observed: WeatherLike,
        modelled: WeatherLike,
        future: WeatherLike | None = None,
        *,
        station: str | Mapping[str, Any] | None = None,
        period: Period | None = None,
        seasons: Seasons = SEASONS,
    ) -> None:
        runs = [modelled] if future is None else [modelled, future]
        self._site = bias.at_site(observed, *runs, station=station)
        self._period, self._seasons, self._has_future = period, seasons, future is not None
        self._choices = {
            dim: self._site[-1][dim].to_numpy().tolist()
            for dim in ("model", "scenario")
            if dim in self._site[-1].dims
        }
        self._select({dim: names[0] for dim, names in self._choices.items()})
        plain = self._fit(1, False)
        self._seasons = plain.seasons
        self._has_classes = len(plain.variables) > 1
        views = {}
        if self._has_classes:
            views = {
                "Days in the PC plane": ["Observed", "Model"],
                "Correlations": ["before", "after"],
            }
        if "pr" in plain.variables:
            views["Dry and wet spells"] = ["dry", "wet"]
        if self._has_future:
            views["Future"] = ["shares", "change"] if self._has_classes else ["change"]
        figures = [["centiles", "curves"], *views.values()]
        super().__init__(self._new_controls(plain, list(views)), figures)
        if views:
            self.controls["view"].observe(lambda _: self._show_one_view(), "value")
            self._show_one_view()

    def _select(self, run: dict[str, Any]) -> None:
        """Turn to one model and scenario, and forget what was worked out for another."""
        modelled, self._future = (
            each.sel({dim: name for dim, name in run.items() if dim in each.dims})
            for each in (self._site[1], self._site[-1])
        )
        self._run_shown = run
        self._records = bias.reference_years(self._site[0], bias.trimmed(modelled), self._period)
        self._fit, self._trial = cache(self._new_fit), cache(self._new_trial)
        self._projections = cache(self._new_projections)
        self._shown: dict[str, tuple[object, ...]] = {}

    def _show_one_view(self) -> None:
        """Two rows at a time keep the controls and the figures on one screen."""
        for position, row in enumerate(self._results.children[1:]):
            row.layout.display = None if position == self.controls["view"].index else "none"

    def _new_controls(
        self, plain: bias.Correction, views: list[str]
    ) -> dict[str, ipywidgets.Widget]:
        classes = [("All days", 0), *((f"Class {number}", number) for number in range(1, 5))]
        samples = [("The years of the fit", False), ("Later half, fitted on the earlier", True)]
        menus: dict[str, tuple[str, list]] = {
            "variable": ("Variable", [(bias.label_of(name), name) for name in plain.variables]),
            "season": ("Season", list(plain.seasons)),
            "weather_class": ("Weather class", classes),
            "classes": ("Correction", _CORRECTIONS),
            "held_out": ("Judged on", samples),
        }
        if len(plain.variables) == 1:
            menus = {name: menus[name] for name in ("season", "variable", "held_out")}
        menus |= {dim: (dim.capitalize(), names) for dim, names in self._choices.items()}
        if views:
            menus["view"] = ("Lower row", views)
        if self._has_future:
            menus["horizon"] = ("Future years", _horizons(self._future))
        return {name: menu(label, options) for name, (label, options) in menus.items()}

    def _redraw(self) -> str:
        chosen = {"weather_class": 0, "classes": 1} | self._chosen
        if (run := {dim: chosen[dim] for dim in self._choices}) != self._run_shown:
            self._select(run)
        self._refresh(self._draw_centiles, chosen, "variable", "season", "weather_class", *_FIT)
        if self._has_classes:
            self._refresh(self._draw_planes, chosen, "season", "held_out")
            self._refresh(self._draw_links, chosen, "season", *_FIT)
        if "pr" in self._records[0]:
            self._refresh(self._draw_spells, chosen, *_FIT)
        if self._has_future:
            self._refresh(self._draw_change, chosen, "variable", "season", "horizon", *_FIT)
        if self._has_future and self._has_classes:
            self._refresh(self._draw_shares, chosen, "horizon", "held_out")
        spans = (bias.year_span(self._split(bool(chosen["held_out"]), part)[0]) for part in (0, 1))
        return "Fitted on {}, judged on {}.".format(*spans)

    def _refresh(self, draw: Callable[..., None], chosen: Mapping[str, Any], *names: str) -> None:
        """Redraw only the figures whose settings changed."""
        settings = tuple(chosen[name] for name in names)
        if self._shown.pop(draw.__name__, None) != settings:
            draw(*settings)
        self._shown[draw.__name__] = settings

    def _split(self, held_out: bool, part: int) -> list[xr.Dataset]:
        """The observed and modelled years to learn from (part 0), or to judge on (1)."""
        if not held_out:
            return list(self._records)
        return [within(record, bias.halves(record)[part], "A record") for record in self._records]

    def _new_fit(self, classes: int, held_out: bool) -> bias.Correction:
        observed, modelled = self._split(held_out, 0)
        return bias.fit(observed, modelled, classes, period=(None, None), seasons=self._seasons)

    def _new_trial(self, classes: int, held_out: bool) -> _Trial:
        observed, modelled = self._split(held_out, 1)
        conditional = self._fit(4 if self._has_classes else 1, held_out)
        series = [observed, modelled, self._corrected(modelled, classes, held_out, "mapping")]
        places = []
        if self._has_classes:
            places = [conditional.classify(observed, source="observed")]
            places.append(conditional.classify(modelled))
        frames = ([bias.one_site(each, "weather") for each in group] for group in (series, places))
        return _Trial(conditional, *frames)

    def _new_projections(
        self, horizon: Period, classes: int, held_out: bool
    ) -> list[list[xr.Dataset]]:
        """The reference and the future years: raw, mapped, and corrected by default."""
        runs = self._split(held_out, 0)[1], within(self._future, horizon, "future")
        methods = [(classes or 1, "mapping"), (classes, "keep_mean")]
        corrected = [
            [self._corrected(x, number, held_out, name) for x in runs] for number, name in methods
        ]
        return [list(runs), *corrected]

    def _corrected(self, run: xr.Dataset, classes: int, held_out: bool, method: str) -> xr.Dataset:
        correction = self._fit(classes or 1, held_out)
        method = "multivariate" if classes == _MULTIVARIATE else method
        return correction.apply(run, method=method, window=_WHOLE_RUN)

    def _in_season(self, frame: pd.DataFrame, season: str) -> pd.DataFrame:
        return frame[pd.Index(frame.index.month).isin(self._seasons[season])]

    def _draw_centiles(
        self, variable: str, season: str, number: int, classes: int, held_out: bool
    ) -> None:
        conditional, series, places = self._trial(classes, held_out)
        if number:
            observed, modelled = (each["weather_class"].to_numpy() == number for each in places)
            series = [series[0][observed], series[1][modelled], series[2][modelled]]
        expected, *samples = (self._in_season(frame, season)[variable] for frame in series)
        title = f"Centiles, {season}, class {number}" if number else f"Centiles, {season}"
        runs = dict(zip(_RUNS, samples, strict=True))
        self._draw("centiles", charts.draw_quantiles, expected, runs, variable, title)
        stressed = (number or None) if classes == 4 else 0
        curves = self._draw("curves", charts.curves, conditional, variable, season)
        for position, curve in enumerate(curves.renderers):
            curve.glyph.line_alpha = 1.0 if stressed in (None, position) else 0.25

    def _draw_planes(self, season: str, held_out: bool) -> None:
        conditional, _, places = self._trial(4, held_out)
        for whose, days in zip(("Observed", "Model"), places, strict=True):
            self._draw(
                whose, charts.draw_plane, self._in_season(days, season), conditional, season, whose
            )

    def _draw_links(self, season: str, classes: int, held_out: bool) -> None:
        series = self._trial(classes, held_out).series
        observed, *runs = (self._in_season(frame, season).corr() for frame in series)
        for when, run in zip(("before", "after"), runs, strict=True):
            title = f"Correlation errors {when}, {season}"
            self._draw(when, charts.draw_correlation_errors, observed, run, title)

    def _draw_spells(self, classes: int, held_out: bool) -> None:
        named = zip(("Observed", *_RUNS), self._trial(classes, held_out).series, strict=True)
        tables = {name: bias.spells(frame) for name, frame in named}
        for kind in ("dry", "wet"):
            self._draw(kind, charts.draw_spells, tables, kind)

    def _draw_change(
        self, variable: str, season: str, horizon: Period, classes: int, held_out: bool
    ) -> None:
        months, pairs = self._seasons[season], self._projections(horizon, classes, held_out)
        signals = [bias.change_signal(a[variable], b[variable], months=months) for a, b in pairs]
        named, title = (
            dict(zip(_SIGNALS, signals, strict=True)),
            f"Change, {season} {horizon[0]}-{horizon[1]}",
        )
        self._draw("change", charts.draw_change, named, variable, title)

    def _draw_shares(self, horizon: Period, held_out: bool) -> None:
        shares = self._fit(4, held_out).frequencies(within(self._future, horizon, "future"))
        self._draw(
            "shares", charts.draw_frequencies, shares, f"Classes in {horizon[0]}-{horizon[1]}"
        )


def _horizons(future: xr.Dataset) -> list[tuple[str, tuple[int, int]]]:
    """Thirty-year periods a decade apart, the latest first."""
    first, last = bias.years_of(future)
    ends = range(last, min(first + _HORIZON_YEARS - 1, last) - 1, -10)
    periods = [(max(end - _HORIZON_YEARS + 1, first), end) for end in ends]
    return [(f"{start}-{end}", (start, end)) for start, end in periods]
