"""Figures of a bias correction, at one site."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from kit import bias
from kit.bias import column_of, label_of, one_site, physics_of
from kit.core.errors import InputError, check_choice
from kit.core.variables import canonical_name, find_variable
from kit.core.weather import WeatherLike
from kit.plots._drawing import (
    BLACK,
    BLUE,
    GREEN,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    Figure,
    Layer,
    draw_diagonal,
    new_figure,
    set_ticks,
)
from kit.plots._maps import heat_map

__all__ = ["change", "correlation_errors", "curves", "frequencies", "plane", "quantiles", "spells"]

Runs = Mapping[str, WeatherLike]
_CLASS_COLOURS = (SKY, GREEN, ORANGE, PURPLE)
_CLASS_NAMES = ("Class 1", "Class 2", "Class 3", "Class 4")
_RUN_COLOURS = (VERMILION, BLUE, GREEN, ORANGE, PURPLE, SKY)


def quantiles(
    observed: WeatherLike, runs: Runs, variable: str, *, months: Sequence[int] | None = None
) -> Figure:
    """Draw the 99 centiles of each named run against the observed ones."""

    def sample(run: WeatherLike, name: str) -> pd.Series:
        return column_of(one_site(run, name, months), variable, name)

    expected = sample(observed, "observed")
    samples = {name: sample(run, name) for name, run in runs.items()}
    return draw_quantiles(expected, samples, variable, f"Centiles of {_short(variable)}")


def draw_quantiles(
    observed: pd.Series, runs: Mapping[str, pd.Series], variable: str, title: str
) -> Figure:
    label, levels = label_of(variable), np.arange(1, 100) / 100
    chart = new_figure(title, f"Observed {label}", f"Model {label}")
    draw_diagonal(chart)
    points = {name: (observed.quantile(levels), run.quantile(levels)) for name, run in runs.items()}
    return _draw_each(chart, "scatter", points, _RUN_COLOURS, size=5)


def curves(correction: bias.Correction, variable: str, season: str) -> Figure:
    """Draw what is added to each modelled value, by plain mapping and in each weather class."""
    chosen = correction.curves.sel(
        variable=check_choice("variable", canonical_name(variable), correction.variables),
        season=check_choice("season", season, correction.seasons),
    )
    observed, modelled = (_of_one_site(chosen[x].to_numpy()) for x in ("observed", "modelled"))
    pairs = zip(modelled, observed - modelled, strict=True)
    named, label = dict(zip(["Plain", *_CLASS_NAMES], pairs, strict=False)), label_of(variable)
    chart = new_figure(f"Correction curves, {season}", f"Model {label}", f"Added to {label}")
    _draw_each(chart, "line", named, (BLACK, *_CLASS_COLOURS), line_width=2).legend.ncols = 3
    return chart


def plane(
    correction: bias.Correction, weather: WeatherLike, season: str, *, source: str = "modelled"
) -> Figure:
    """Draw a season's days on the first two observed axes, coloured by class."""
    months = correction.seasons[check_choice("season", season, correction.seasons)]
    places = one_site(correction.classify(weather, source=source), "weather", months)
    return draw_plane(places, correction, season, source.capitalize())


def draw_plane(days: pd.DataFrame, correction: bias.Correction, season: str, whose: str) -> Figure:
    axes = _of_one_site(correction.axes.sel(season=season).to_numpy())
    first, second = (_heaviest(pd.Series(weights, correction.variables)) for weights in axes.T)
    chart = new_figure(f"{whose} days, {season}", f"PC1 {first}", f"PC2 {second}")
    points = {
        name: days.loc[days["weather_class"] == number, ["PC1", "PC2"]].to_numpy().T
        for number, name in enumerate(_CLASS_NAMES, start=1)
    }
    return _draw_each(chart, "scatter", points, _CLASS_COLOURS, size=4, alpha=0.6)


def frequencies(correction: bias.Correction, weather: WeatherLike) -> Figure:
    """Draw the share of each weather class in a model run, by season."""
    return draw_frequencies(correction.frequencies(weather), "Share of each class")


def draw_frequencies(shares: pd.DataFrame, title: str) -> Figure:
    seasons, shares = shares.index.tolist(), shares.fillna(0)
    chart = new_figure(title, "", "Share of days (%)", x_range=seasons, y_range=(0, 100))
    set_ticks(chart.yaxis, range(0, 101, 25))
    tops, tips = shares.cumsum(axis="columns"), {"season": "@x", "share": "@share{0.0}%"}
    for key, name, colour in zip(shares, _CLASS_NAMES, _CLASS_COLOURS, strict=True):
        edges = {"top": tops[key], "bottom": tops[key] - shares[key]}
        layer = Layer(chart, name, edges, x=seasons, share=shares[key])
        layer.vbar("x", 0.7, "top", "bottom", color=colour, label=name, tips=tips)
    return chart


def correlation_errors(
    observed: WeatherLike, run: WeatherLike, *, title: str, months: Sequence[int] | None = None
) -> Figure:
    """Draw a run's correlation matrix minus the observed one."""
    expected, found = (bias.correlations(each, months=months) for each in (observed, run))
    return draw_correlation_errors(expected, found, title)


def draw_correlation_errors(observed: pd.DataFrame, run: pd.DataFrame, title: str) -> Figure:
    shared = observed.columns.intersection(run.columns, sort=False)
    errors = (run - observed).loc[shared, shared].rename(index=_short, columns=_short)
    label = "r − observed r"
    return heat_map(errors, title=title, label=label, palette="diverging", limits=(-0.5, 0.5))


def spells(
    observed: WeatherLike, runs: Runs, kind: str = "dry", *, threshold: float = 1.0
) -> Figure:
    """Draw how long "dry" or "wet" spells last, in the observations and in each named run."""
    named = {"Observed": observed, **runs}
    tables = {name: bias.spells(each, threshold=threshold) for name, each in named.items()}
    return draw_spells(tables, check_choice("kind", kind, ("dry", "wet")))


def draw_spells(tables: Mapping[str, pd.DataFrame], kind: str) -> Figure:
    title, y_label = f"{kind.capitalize()} spells, all year", "Spells at least this long (%)"
    chart = new_figure(title, "Length (days)", y_label, y_axis_type="log")
    shares = {name: table[kind][table[kind] > 0] for name, table in tables.items()}
    points = {name: (share.index, share) for name, share in shares.items()}
    return _draw_each(chart, "line", points, (BLACK, *_RUN_COLOURS), line_width=2)


def change(signals: Mapping[str, pd.DataFrame], variable: str) -> Figure:
    """Draw the change in each centile, for each named result of `kit.bias.change_signal`."""
    return draw_change(signals, variable, f"Change in {_short(variable)}")


def draw_change(signals: Mapping[str, pd.DataFrame], variable: str, title: str) -> Figure:
    changes = {k: column_of(x, variable, "The signal").drop("mean") for k, x in signals.items()}
    is_amount = physics_of([canonical_name(variable)], None).is_amount[0]
    label = f"{_short(variable)} (%)" if is_amount else label_of(variable)
    chart = new_figure(title, "Centile", f"Change in {label}")
    points = {name: (each.index.str.rstrip("%"), each) for name, each in changes.items()}
    _draw_each(chart, "line", points, _RUN_COLOURS, line_width=2)
    # Quantile delta mapping lies right on the model's own change, which must stay visible.
    chart.renderers[0].glyph.update(line_width=7, line_alpha=0.4)
    return chart


def _draw_each(
    chart: Figure, glyph: str, points: Mapping[str, Any], colours: Sequence[str], **style: float
) -> Figure:
    """Draw each named pair of x and y in its own colour."""
    tips = {"": "$name", "x": "@x", "y": "@y"}
    for (name, (x, y)), colour in zip(points.items(), cycle(colours)):
        layer = Layer(chart, str(name), x=np.array(x, dtype=float), y=np.array(y, dtype=float))
        getattr(layer, glyph)(color=colour, name=str(name), label=name, tips=tips, **style)
    return chart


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
