"""Cascades under sliders: the laboratory, the study of α and C1, and a downscaled month."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import ipywidgets
import numpy as np
import xarray as xr
from bokeh.events import Tap

from kit.cascade import (
    ALPHA,
    C1,
    DRIZZLE_MM,
    LEVELS,
    MODELS,
    MULTIPLES_OF_MEAN,
    ORDERS,
    SHAPE,
    SPLITS,
    Experiment,
    Observed,
    QuickMaps,
    Rain,
    RainModel,
    ScalingRange,
    Sensitivity,
    downscale,
    experiment,
    read_coarse,
    sensitivity,
    shares_above,
    temperate_rain,
)
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.plots import cascade as charts
from kit.widgets._explorer import Explorer, text_panel

_CARD = (
    '<div style="flex:1 1 130px;padding:6px 12px;line-height:1.35;border-radius:6px;'
    'background:var(--jp-layout-color2,#eee)"><div style="font-size:19px;font-weight:600">{}</div>'
    '<div style="font-size:12px">{}</div></div>'
)

_NAMES = ("Universal, discrete", "Universal, continuous", "α-model", "β-model (ignores α)")
_THEORY_ORDERS = np.linspace(0.01, 3.1, 50)
_USUAL_MEAN = 3.0
_REST_SECONDS = 0.25

_PIXELS_BY_DEFAULT, _MOST_PIXELS = 243**2, 1000**2


def cards(figures: Sequence[tuple[str, str]]) -> str:
    """Headline figures in a row, each above its caption."""
    boxes = "".join(_CARD.format(escape(figure), escape(caption)) for figure, caption in figures)
    return f'<div style="display:flex;flex-wrap:wrap;gap:8px;margin:6px 0">{boxes}</div>'


def _parameter_sliders(alpha: float, c1: float, *, live: bool) -> dict[str, ipywidgets.Widget]:
    """Sliders for α and C1. `live` ones redraw while they are dragged."""
    return {
        "alpha": ipywidgets.FloatSlider(
            check_number("alpha", alpha, at_least=0.1, at_most=2),
            min=0.1, max=2, step=0.05, description="Multifractality α", continuous_update=live,
        ),
        "c1": ipywidgets.FloatSlider(
            check_number("c1", c1, at_least=0.01, at_most=1),
            min=0.01, max=max(0.6, c1), step=0.01, description="Intermittency C1",
            continuous_update=live,
        ),
    }  # fmt: skip


@dataclass(frozen=True)
class _Month:
    """An experiment whose field is drawn and measured."""

    trial: Experiment
    daily_means: np.ndarray
    k: np.ndarray
    above: np.ndarray
    dry: float


class CascadeLaboratory(Explorer):
    """A month of simulated rain on 243 × 243 pixels, redrawn as α and C1 move.

    It shows one day's map, one pixel's series, K(q) and the exceedance of heavy rain against
    theory, and the largest singularity γs with the rain that it implies. The map follows a slider
    at once, and the rest when the slider rests. Until then, the continuous map is a close sketch.

    Parameters
    ----------
    alpha, c1 : float
        Where the sliders start: 0.1 to 2, and 0.01 to 1.
    rain : Series, DataFrame, DataArray, Dataset or array, optional
        Your own rain, daily or finer: a gauge, a network or maps. Its K(q) and its exceedances are
        drawn behind the simulated ones, and a button finds the α and C1 that fit both. Gauges are
        measured in time and maps in space, and the cascade in the same way, so the C1 found is
        that of a cascade in space and time. A bare array is a series, a map or ``(day, y, x)``.
    model : {"discrete", "continuous", "alpha_model", "beta_model"}
        The α-model is given the same K′(1) and K″(1) as the universal cascade, and the β-model
        has c = C1.
    mean : float, optional
        The month's mean rain over the whole map, in mm/d. By default that of `rain`, or else 3.

    Attributes
    ----------
    controls : dict
        `alpha`, `c1`, `model`, `day` and `seed`, and with `rain` the button `fit`.
    field : ndarray
        The rain of the current settings, ``(day, y, x)``, in mm/d.
    """

    def __init__(
        self,
        alpha: float = 0.9,
        c1: float = 0.13,
        *,
        rain: Rain | None = None,
        model: str = "discrete",
        mean: float | None = None,
        seed: int = 0,
    ) -> None:
        mean = None if mean is None else check_number("mean", mean, above=0)
        self._observed = observed = None if rain is None else Observed(rain, mean)
        self._mean = observed.mean if observed else mean or _USUAL_MEAN
        self._scales = observed.scales if observed else ScalingRange()
        self._thresholds = self._mean * MULTIPLES_OF_MEAN
        self._pixel = (SHAPE[1] // 2, SHAPE[2] // 2)
        self._quick = QuickMaps(check_integer("seed", seed, at_least=0))
        self._month: _Month | None = None
        self._mapped: tuple[Experiment, int] | None = None
        self._waiting: asyncio.Task | None = None
        self._map, self._series = charts.LiveRainChart(), charts.PixelChart("Whole map")
        self._cards = text_panel()
        self._map.draw(np.zeros(SHAPE[1:]), "", charts.limits_around(self._mean))
        self._map.figure.on_event(Tap, self._move_pixel)
        moments = (ORDERS, observed.k) if observed else None
        self._moments = charts.MomentChart(_THEORY_ORDERS[-1], str(self._scales), moments)
        shares = (self._thresholds, observed.above) if observed else None
        self._exceedance = charts.ExceedanceChart(self._thresholds[0], self._thresholds[-1], shares)
        controls = {
            **_parameter_sliders(alpha, c1, live=True),
            "model": ipywidgets.Dropdown(
                options=list(zip(_NAMES, MODELS, strict=True)),
                value=check_choice("model", model, MODELS),
                description="Model",
            ),
            "day": ipywidgets.IntSlider(1, min=1, max=SHAPE[0], description="Day"),
            "seed": ipywidgets.IntText(self._quick.seed, description="Seed"),
        }
        if observed:
            controls["fit"] = ipywidgets.Button(description="Best fit", icon="magic")
            controls["fit"].on_click(lambda _: self._attempt(partial(self._fit, observed)))
        upper = [self._map.figure, self._series.figure]
        rows = [upper, [self._moments.figure, self._exceedance.figure]]
        super().__init__(controls, rows, below=[self._cards])

    @property
    def field(self) -> np.ndarray:
        return self._trial.field.astype(float) * self._mean

    def close(self) -> None:
        if waiting := getattr(self, "_waiting", None):
            _cancel(waiting)
        super().close()

    def _redraw(self) -> str | None:
        """Without an event loop, as in a script, nothing could follow later: all is drawn now."""
        if self._waiting:
            _cancel(self._waiting)
        trial = experiment(*(self.controls[x].value for x in ("model", "alpha", "c1", "seed")))
        if self._month and self._month.trial == trial:
            trial = self._month.trial  # which holds its field
        self._trial = trial
        if trial.seed != self._quick.seed:
            self._quick = QuickMaps(trial.seed)
        loop = _running_loop()
        if loop is None or self._month is None:
            self._draw_month(self._measured(trial))
        else:
            self._draw_map(trial, is_drawn=trial is self._month.trial)
        if loop:
            self._waiting = loop.create_task(self._follow_at_rest(trial))
        return self._note()

    async def _follow_at_rest(self, trial: Experiment) -> None:
        """The work is done in a thread, so that the map still follows if the slider moves on."""
        await asyncio.sleep(_REST_SECONDS)
        work = asyncio.ensure_future(asyncio.to_thread(self._measured, trial))
        await asyncio.wait([work])
        self._attempt(lambda: self._draw_month(work.result()))
        quick = self._quick
        for month in quick.wanted(trial):
            await asyncio.to_thread(quick.learn, month)

    def _measured(self, trial: Experiment) -> _Month:
        if self._month and self._month.trial is trial:
            return self._month
        field, k = trial.field, self._scales.simulated(trial)
        dry = np.count_nonzero(field < DRIZZLE_MM / self._mean) / field.size
        return _Month(trial, field.mean(axis=(1, 2)), k, shares_above(field), dry)

    def _draw_map(self, trial: Experiment, *, is_drawn: bool) -> None:
        day = self.controls["day"].value
        if self._mapped != (trial, day):
            rain = trial.field[day - 1] if is_drawn else self._quick.day(trial, day - 1)
            self._map.repaint(rain * self._mean)
            self._mapped = (trial, day) if is_drawn or trial.model != "continuous" else None
        self._map.mark(*self._pixel[::-1])

    def _draw_month(self, month: _Month) -> str | None:
        trial, day, (y, x) = month.trial, self.controls["day"].value, self._pixel
        self._draw_map(trial, is_drawn=True)
        self._map.figure.title.text = f"Simulated rain on day {day}"
        self._series.update(trial.field[:, y, x] * self._mean, month.daily_means * self._mean, day)
        if month is not self._month:
            self._month = month
            self._draw_statistics(month)
        return self._note()

    def _draw_statistics(self, month: _Month) -> None:
        trial, multiples = month.trial, MULTIPLES_OF_MEAN
        theory = self._scales.theory(trial, _THEORY_ORDERS)
        self._moments.update(ORDERS, month.k, (_THEORY_ORDERS, theory))
        implied = self._mean * trial.ratio**trial.gamma_s
        exact, rough = trial.exceedance(multiples), trial.rough_exceedance(multiples)
        self._exceedance.update(self._thresholds, [month.above, exact, rough], implied)
        figures = [
            (f"γs = {trial.gamma_s:.2f}", "largest likely singularity"),
            (f"{implied:,.0f} mm/d", f"rain it implies: {self._mean:.3g} × {trial.ratio:.0f}^γs"),
            (f"{trial.field.max() * self._mean:,.0f} mm/d", "largest rain in this month"),
            (f"{month.dry:.0%} dry", f"pixel-days under {DRIZZLE_MM} mm"),
        ]
        if self._observed:
            misfit = self._observed.misfit(month.k, month.above)
            figures.append((f"{misfit:.0%} off", "from your rain, over both curves"))
        self._cards.value = cards(figures)

    def _note(self) -> str | None:
        if self._observed is None:
            return None
        return (
            f"Your rain is in orange, as daily totals. Its K(q) and the cascade's are both "
            f"measured on {self._scales}. The sliders' C1 is that of a cascade in space and time."
        )

    def _fit(self, observed: Observed) -> str | None:
        sliders = [self.controls["alpha"], self.controls["c1"]]
        low, high = [slider.min for slider in sliders], [slider.max for slider in sliders]
        for slider, value in zip(sliders, observed.best_fit(self._trial, low, high), strict=True):
            slider.value = round(round(value / slider.step) * slider.step, 6)
        return self._redraw()

    def _move_pixel(self, tap: Tap) -> None:
        y, x = np.clip(np.rint([tap.y, tap.x]), 0, SHAPE[1] - 1).astype(int).tolist()
        self._pixel = (y, x)
        self._attempt(self._redraw)


def _running_loop() -> asyncio.AbstractEventLoop | None:
    try:
        return asyncio.get_running_loop()
    except RuntimeError:
        return None


def _cancel(task: asyncio.Task) -> None:
    """A kernel may run its cells and its widgets' messages on different threads."""
    if task.get_loop() is _running_loop():
        task.cancel()
    elif not task.get_loop().is_closed():
        task.get_loop().call_soon_threadsafe(task.cancel)


class SensitivityExplorer(Explorer):
    """A heat map and curves of one statistic, with the members' spread, above a gallery of maps.

    `study` comes from `kit.cascade.sensitivity`, which is run with its defaults if none is given.

    Attributes
    ----------
    controls : dict
        `statistic`, and `level`, the central share of the members that the ranges cover.
    study : Sensitivity
    """

    def __init__(self, study: Sensitivity | None = None) -> None:
        if not isinstance(study, Sensitivity | None):
            raise InputError("study must be the result of kit.cascade.sensitivity.")
        self.study = study = sensitivity() if study is None else study
        along = "c1" if study.maps.sizes["alpha"] == 1 else "alpha"
        self._heat, self._curves = (
            charts.SensitivityHeatChart(study),
            charts.SensitivityCurveChart(study, along),
        )
        options = [(values.attrs["long_name"], name) for name, values in study.statistics.items()]
        controls = {
            "statistic": ipywidgets.Dropdown(options=options, description="Statistic"),
            "level": ipywidgets.FloatSlider(
                0.9, min=0.5, max=1, step=0.05, readout_format=".0%", description="Members covered"
            ),
        }
        super().__init__(
            controls, [[self._heat.figure, self._curves.figure], [charts.gallery(study)]]
        )

    def _redraw(self) -> str:
        statistic, level = self.controls["statistic"].value, self.controls["level"].value
        values = charts.spread(self.study, statistic, level)
        self._heat.update(values)
        self._curves.update(values)
        setting = f"λ = {self.study.maps.sizes['x']} and a mean of {self.study.mean:g} mm/d"
        members = self.study.statistics[statistic].sizes.get("member")
        if members is None:
            return f"From theory, for {setting}."
        return f"Median and central {level:.0%} of {members} simulated cascades, for {setting}."


class DownscalingExplorer(Explorer):
    """The coarse month, one downscaled day, the downscaled month's mean, and one pixel's days.

    The arguments are those of `kit.cascade.downscale`. By default there are as many `levels` as
    keep the map within 243 × 243 pixels, so that it redraws quickly. The method "fitted" is the
    `model` from `kit.cascade.fit`, on which the widget then starts, or else the built-in one.

    Attributes
    ----------
    controls : dict
        `day`, `month`, `alpha`, `c1`, `wet_fraction` (1 sets no target), `method`, `seed`, and
        `relief` if there is a climatology.
    result : DataArray
        The month shown, in mm/d.
    """

    def __init__(
        self,
        coarse: xr.DataArray,
        alpha: float | None = None,
        c1: float | None = None,
        seed: int = 0,
        *,
        levels: int | None = None,
        method: str | None = None,
        wet_fraction: float | None = None,
        climatology: xr.DataArray | np.ndarray | None = None,
        model: RainModel | None = None,
    ) -> None:
        if not isinstance(model, RainModel | None):
            raise InputError("model must come from kit.cascade.fit or kit.cascade.load.")
        self._model, methods = model, ("fitted", *MODELS)
        self._coarse, self._climatology = _in_mm_per_day(coarse), climatology
        self._levels = _levels(self._coarse[0].size, levels)
        self._side = SPLITS[-1] ** self._levels
        self._settings: dict[str, object] = {}
        self._pixel: tuple[int, ...] = ()
        self._given, self._day, self._month = (charts.RainChart() for _ in range(3))
        self._series, self._cards = charts.PixelChart("Its coarse cell"), text_panel()
        for chart in (self._given, self._day, self._month):
            chart.figure.on_event(Tap, self._move_pixel)
        is_unnamed = all(x is None for x in (alpha, c1, method, wet_fraction))
        method = "fitted" if model or is_unnamed else method or "discrete"
        check_choice("method", method, methods)
        alpha, c1 = ALPHA if alpha is None else alpha, C1 if c1 is None else c1
        wet = 1 if wet_fraction is None else wet_fraction
        months = [
            (f"{d.year}-{d.month:02d}", i) for i, d in enumerate(self._coarse.indexes["time"])
        ]
        controls = {
            "day": ipywidgets.IntSlider(1, min=1, max=31, description="Day"),
            "month": ipywidgets.Dropdown(options=months, description="Month"),
            **_parameter_sliders(alpha, c1, live=False),
            "wet_fraction": ipywidgets.FloatSlider(
                check_number("wet_fraction", wet, at_least=0.01, at_most=1),
                min=0.01, max=1, step=0.01, readout_format=".0%", description="Wet fraction",
                continuous_update=False,
            ),
            "method": ipywidgets.Dropdown(options=methods, value=method, description="Cascade"),
            "seed": ipywidgets.IntText(check_integer("seed", seed, at_least=0), description="Seed"),
        }  # fmt: skip
        if climatology is not None:
            controls["relief"] = ipywidgets.Checkbox(True, description="Weight by the climatology")
        rows = [[self._given.figure, self._day.figure], [self._month.figure, self._series.figure]]
        super().__init__(controls, rows, below=[self._cards])

    def _redraw(self) -> None:
        settings = {name: control.value for name, control in self.controls.items() if name != "day"}
        coarse = self._coarse[[settings["month"]]]
        if settings != self._settings:
            self.result = self._downscaled(coarse, settings).compute()
            self._settings = settings
            self.controls["day"].max = len(self.result)
            self._draw_month(coarse[0])
        self._draw_day(coarse[0])

    def _downscaled(self, coarse: xr.DataArray, settings: dict[str, Any]) -> xr.DataArray:
        method, own = settings["method"], ("alpha", "c1", "wet_fraction")
        for name in own:
            self.controls[name].disabled = method == "fitted"
        self.controls["alpha"].disabled |= method == "beta_model"
        climatology = self._climatology if settings.get("relief") else None
        shared = {"levels": self._levels, "seed": settings["seed"], "climatology": climatology}
        if method == "fitted":
            return (self._model or temperate_rain(coarse)).downscale(coarse, step="month", **shared)
        return downscale(coarse, method=method, **{name: settings[name] for name in own}, **shared)

    def _draw_month(self, coarse: xr.DataArray) -> None:
        side = self._side
        mean = self.result.mean("time", skipna=False, dtype=float)
        given = mean.copy(data=np.kron(coarse, np.ones((side, side))))
        limits = charts.limits_around(coarse.to_numpy())
        self._given.draw(given, "Given: the month's mean", limits)
        self._month.draw(mean, "Simulated: the month's mean", limits)
        cells = mean.to_numpy().reshape(len(coarse), side, -1, side).mean(axis=(1, 3))
        error = np.nan_to_num(np.abs(cells - coarse.to_numpy())).max() * len(self.result)
        known = np.extract(np.isfinite(self.result), self.result)
        self._cards.value = cards(
            [
                (f"{error:.4f} mm", "largest error in a cell's total"),
                (f"{np.count_nonzero(known) / max(known.size, 1):.0%} wet", "of pixel-days"),
                (f"{known.max(initial=0):,.0f} mm/d", "largest rain"),
                (f"{side} × {side}", "pixels in each cell"),
            ]
        )
        if not self._pixel:
            wettest = np.unravel_index(np.nan_to_num(coarse).argmax(), coarse.shape)
            self._pixel = tuple(int(index) * side + side // 2 for index in wettest)

    def _draw_day(self, coarse: xr.DataArray) -> None:
        day, side, (row, column) = self.controls["day"].value, self._side, self._pixel
        self._day.draw(
            self.result[day - 1], f"Simulated: day {day}", charts.limits_around(coarse.values)
        )
        pixel = self.result[:, row, column]
        self._day.mark(*(float(pixel[dim]) for dim in coarse.dims[::-1]))
        top, left = row - row % side, column - column % side
        cell = self.result.to_numpy()[:, top : top + side, left : left + side]
        self._series.update(pixel.to_numpy(), cell.mean(axis=(1, 2)), day)

    def _move_pixel(self, tap: Tap) -> None:
        places = zip(self.result.dims[1:], (tap.y, tap.x), strict=True)
        self._pixel = tuple(
            int(np.abs(self.result[d].to_numpy() - at).argmin()) for d, at in places
        )
        self._attempt(self._redraw)


def _in_mm_per_day(coarse: xr.DataArray) -> xr.DataArray:
    grid = read_coarse(coarse)
    places = {dim: coarse[dim].variable for dim in grid.dims}
    coords = {"time": grid.months, **places}
    return xr.DataArray(grid.rates, coords, tuple(coords), attrs={"units": "mm/d"})


def _levels(cells: int, asked: int | None) -> int:
    parts = SPLITS[-1] ** 2
    fitting = [n for n in range(1, LEVELS + 1) if cells * parts**n <= _PIXELS_BY_DEFAULT]
    levels = max(fitting, default=1) if asked is None else asked
    if cells * parts ** check_integer("levels", levels, at_least=1, at_most=LEVELS) > _MOST_PIXELS:
        raise InputError("That is too many pixels to explore. Crop the grid, or use fewer levels.")
    return int(levels)
