"""Figures of a bias correction, at one site."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np
import pandas as pd
from bokeh.models import ColumnDataSource, Slope
from numpy.typing import ArrayLike

from kit import bias
from kit.bias import column_of, label_of, one_site, physics_of
from kit.core.errors import InputError, check_choice
from kit.core.variables import canonical_name, find_variable
from kit.core.weather import WeatherLike
from kit.plots._grids import HeatChart
from kit.plots._style import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Figure,
    add_hover,
    add_legend,
    new_figure,
    relabel,
)

__all__ = ["change", "correlation_errors", "curves", "frequencies", "plane", "quantiles", "spells"]

Runs = Mapping[str, WeatherLike]
_CLASS_COLOURS = (SKY, GREEN, ORANGE, PURPLE)
_CLASS_NAMES = ("Class 1", "Class 2", "Class 3", "Class 4")
_RUN_COLOURS = (VERMILION, BLUE, GREEN, ORANGE, PURPLE, SKY)
_HEIGHT = 310


def quantiles(
    observed: WeatherLike, runs: Runs, variable: str, *, months: Sequence[int] | None = None
) -> Figure:
    """Draw the 99 centiles of each named run against the observed ones."""
    chart = QuantileChart(list(runs))
    named = {"observed": observed, **runs}
    samples = [
        column_of(one_site(run, name, months), variable, name) for name, run in named.items()
    ]
    chart.update(samples[0], samples[1:], variable)
    return chart.figure


def curves(correction: bias.Correction, variable: str, season: str) -> Figure:
    """Draw what is added to each modelled value, by plain mapping and in each weather class."""
    chart = CurveChart(correction.classes)
    chart.update(correction, variable, season)
    return chart.figure


def plane(
    correction: bias.Correction, weather: WeatherLike, season: str, *, source: str = "modelled"
) -> Figure:
    """Draw a season's days on the first two observed axes, coloured by class."""
    months = correction.seasons[check_choice("season", season, correction.seasons)]
    chart = PlaneChart()
    places = one_site(correction.classify(weather, source=source), "weather", months)
    chart.update(places, correction, season, f"{source.capitalize()} days, {season}")
    return chart.figure


def frequencies(correction: bias.Correction, weather: WeatherLike) -> Figure:
    """Draw the share of each weather class in a model run, by season."""
    chart = FrequencyChart(list(correction.seasons))
    chart.update(correction.frequencies(weather), "Share of each class")
    return chart.figure


def correlation_errors(
    observed: WeatherLike, run: WeatherLike, *, title: str, months: Sequence[int] | None = None
) -> Figure:
    """Draw a run's correlation matrix minus the observed one."""
    chart = CorrelationChart()
    expected, found = (bias.correlations(each, months=months) for each in (observed, run))
    chart.compare(expected, found, title)
    return chart.figure


def spells(
    observed: WeatherLike, runs: Runs, kind: str = "dry", *, threshold: float = 1.0
) -> Figure:
    """Draw how long "dry" or "wet" spells last, in the observations and in each named run."""
    chart = SpellChart(list(runs))
    tables = [bias.spells(each, threshold=threshold) for each in (observed, *runs.values())]
    chart.update(tables, check_choice("kind", kind, ("dry", "wet")))
    return chart.figure


def change(signals: Mapping[str, pd.DataFrame], variable: str) -> Figure:
    """Draw the change in each centile, for each named result of `kit.bias.change_signal`."""
    chart = ChangeChart(list(signals))
    chart.update(list(signals.values()), variable)
    return chart.figure


class _LineChart:
    def __init__(
        self, names: Sequence[str], colours: Sequence[str], dots: bool = False, **options: str
    ) -> None:
        self.figure = chart = new_figure(height=_HEIGHT, **options)
        self._sources = [ColumnDataSource({"x": [], "y": []}) for _ in names]
        self._marks = []
        for name, source, colour in zip(names, self._sources, cycle(colours)):
            draw, size = (chart.scatter, {"size": 5}) if dots else (chart.line, {"line_width": 2})
            self._marks.append(draw("x", "y", source=source, color=colour, name=str(name), **size))
        add_hover(chart, self._marks, [("", "$name"), ("x", "@x"), ("y", "@y")])
        add_legend(chart, list(zip(names, self._marks, strict=True)), 4 if dots else 3)

    def _draw(self, series: Sequence[tuple[ArrayLike, ArrayLike]]) -> None:
        for source, (x, y) in zip(self._sources, series, strict=True):
            source.data = {"x": np.array(x, dtype=float), "y": np.array(y, dtype=float)}


class QuantileChart(_LineChart):
    def __init__(self, runs: Sequence[str]) -> None:
        super().__init__(runs, _RUN_COLOURS, dots=True)
        self.figure.add_layout(Slope(gradient=1, y_intercept=0, line_color=GREY, level="underlay"))

    def update(
        self, observed: pd.Series, runs: Sequence[pd.Series], variable: str, days: str = ""
    ) -> None:
        levels = np.arange(1, 100) / 100
        self._draw([(observed.quantile(levels), run.quantile(levels)) for run in runs])
        label = label_of(variable)
        title = f"Centiles, {days}" if days else f"Centiles of {_short(variable)}"
        relabel(self.figure, title, f"Observed {label}", f"Model {label}")


class CurveChart(_LineChart):
    def __init__(self, classes: int) -> None:
        names = ["Plain", *_CLASS_NAMES] if classes > 1 else ["Plain"]
        super().__init__(names, (BLACK, *_CLASS_COLOURS))

    def update(
        self, correction: bias.Correction, variable: str, season: str, stress: int | None = None
    ) -> None:
        """Draw every class; fade all but the one to `stress`."""
        chosen = correction.curves.sel(
            variable=check_choice("variable", canonical_name(variable), correction.variables),
            season=check_choice("season", season, correction.seasons),
        )
        observed, modelled = (
            _of_one_site(chosen[source].to_numpy()) for source in ("observed", "modelled")
        )
        self._draw(list(zip(modelled, observed - modelled, strict=True)))
        for number, mark in enumerate(self._marks):
            mark.glyph.line_alpha = 1.0 if stress in (None, number) else 0.25
        label = label_of(variable)
        relabel(self.figure, f"Correction curves, {season}", f"Model {label}", f"Added to {label}")


class SpellChart(_LineChart):
    def __init__(self, runs: Sequence[str]) -> None:
        super().__init__(["Observed", *runs], (BLACK, *_RUN_COLOURS), y_axis_type="log")

    def update(self, tables: Sequence[pd.DataFrame], kind: str) -> None:
        shares = [table[kind][table[kind] > 0] for table in tables]
        self._draw([(share.index, share) for share in shares])
        title = f"{kind.capitalize()} spells, all year"
        relabel(self.figure, title, "Length (days)", "Spells at least this long (%)")


class ChangeChart(_LineChart):
    def __init__(self, signals: Sequence[str]) -> None:
        super().__init__(signals, _RUN_COLOURS)
        # Quantile delta mapping lies right on the model's own change, which must stay visible.
        self._marks[0].glyph.update(line_width=7, line_alpha=0.4)

    def update(self, signals: Sequence[pd.DataFrame], variable: str, when: str = "") -> None:
        changes = [column_of(signal, variable, "The signal").drop("mean") for signal in signals]
        self._draw([(each.index.str.rstrip("%"), each) for each in changes])
        is_amount = physics_of([canonical_name(variable)], None).is_amount[0]
        label = f"{_short(variable)} (%)" if is_amount else label_of(variable)
        title = f"Change, {when}" if when else f"Change in {_short(variable)}"
        relabel(self.figure, title, "Centile", f"Change in {label}")


class PlaneChart(_LineChart):
    def __init__(self) -> None:
        super().__init__(_CLASS_NAMES, _CLASS_COLOURS, dots=True)
        for mark in self._marks:
            mark.glyph.update(size=4, fill_alpha=0.6, line_alpha=0.6)

    def update(
        self, places: pd.DataFrame, correction: bias.Correction, season: str, title: str
    ) -> None:
        classes = [places[places["weather_class"] == number] for number in range(1, 5)]
        self._draw([(days["PC1"], days["PC2"]) for days in classes])
        axes = _of_one_site(correction.axes.sel(season=season).to_numpy())
        x_label, y_label = (
            f"PC{number} {_heaviest(pd.Series(weights, correction.variables))}"
            for number, weights in enumerate(axes.T, start=1)
        )
        relabel(self.figure, title, x_label, y_label)


class FrequencyChart:
    def __init__(self, seasons: Sequence[str]) -> None:
        self.figure = chart = new_figure(
            "", "", "Share of days (%)", height=_HEIGHT, x_range=list(seasons), y_range=(0, 100)
        )
        self._names = [f"class{number}" for number in range(1, 5)]
        self._shares = ColumnDataSource({name: [] for name in ("season", *self._names)})
        bars = chart.vbar_stack(
            self._names, x="season", width=0.7, color=_CLASS_COLOURS, source=self._shares
        )
        chart.yaxis.ticker = [0, 25, 50, 75, 100]
        add_hover(chart, bars, [("season", "@season"), ("share", "@$name{0.0}%")])
        add_legend(chart, list(zip(_CLASS_NAMES, bars, strict=True)))

    def update(self, shares: pd.DataFrame, title: str) -> None:
        columns = dict(zip(self._names, shares.fillna(0).to_numpy().T, strict=True))
        self._shares.data = {"season": shares.index.tolist(), **columns}
        relabel(self.figure, title)


class CorrelationChart(HeatChart):
    def __init__(self) -> None:
        super().__init__(palette="diverging", height=_HEIGHT)

    def compare(self, observed: pd.DataFrame, run: pd.DataFrame, title: str) -> None:
        shared = observed.columns.intersection(run.columns, sort=False)
        errors = (run - observed).loc[shared, shared].rename(index=_short, columns=_short)
        self.update(errors, title=title, label="r − observed r", limits=(-0.5, 0.5))


def _short(name: str) -> str:
    variable = find_variable(name)
    return variable.french if variable else name


def _heaviest(weights: pd.Series) -> str:
    """The variables that an axis mostly stands for, such as ``(+Tx +Tn −RR)``."""
    sizes = weights.abs().dropna().nlargest(3)
    names = sizes.index[sizes >= sizes.max() / 2]
    terms = [f"{'+' if weights[name] > 0 else '−'}{_short(name)}" for name in names]
    return f"({' '.join(terms)})" if terms else ""


def _of_one_site(values: np.ndarray) -> np.ndarray:
    """The last two axes, if the others hold a single site."""
    if values[..., 0, 0].size > 1:
        raise InputError("This figure shows one site. Fit on the series of kit.bias.at_site.")
    return values.reshape(values.shape[-2:])
