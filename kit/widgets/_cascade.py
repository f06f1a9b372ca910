"""Rain across scales under sliders: the laboratory, α and C1, downscaling, and the DTM."""

import asyncio
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import ipywidgets
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.events import Tap

from kit import cascade
from kit.cascade import MODELS, MULTIPLES_OF_MEAN, SHAPE, Experiment, Rain, RainModel, Sensitivity
from kit.core.errors import InputError, check_choice, check_integer, check_number
from kit.core.parallel import using_cores
from kit.multifractal import DTM, Field, Splits, dtm, remarks
from kit.plots import cascade as charts
from kit.plots.multifractal import double_trace, moments
from kit.widgets._explorer import (
    Explorer,
    cards,
    grey_out,
    menu,
    percent_slider,
    slider,
    text_panel,
)

_NAMES = ("Universal, discrete", "Universal, continuous", "α-model", "β-model (ignores α)")
_THEORY_ORDERS = np.linspace(0.01, 3.1, 50)
_USUAL_MEAN = 3.0
_REST_SECONDS = 0.25

_PIXELS_BY_DEFAULT, _MOST_PIXELS = 243**2, 1000**2


def _parameter_sliders(alpha: float, c1: float, *, live: bool) -> dict[str, ipywidgets.Widget]:
    """Sliders for α and C1. `live` ones redraw while they are dragged."""
    alpha = check_number("alpha", alpha, at_least=0.1, at_most=2)
    c1 = check_number("c1", c1, at_least=0.01, at_most=1)
    return {
        "alpha": slider("Multifractality α", alpha, 0.1, 2, 0.05, live=live),
        "c1": slider("Intermittency C1", c1, 0.01, 1, 0.01, live=live),
    }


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
        self._observed = observed = None if rain is None else cascade.Observed(rain, mean)
        self._mean = observed.mean if observed else mean or _USUAL_MEAN
        self._scales = observed.scales if observed else cascade.ScalingRange()
        self._pixel = (SHAPE[1] // 2, SHAPE[2] // 2)
        self._quick = cascade.QuickMaps(check_integer("seed", seed, at_least=0))
        self._month: _Month | None = None
        self._mapped: tuple[Experiment, int] | None = None
        self._waiting: asyncio.Task | None = None
        self._cards = text_panel()
        self._map = self._draw("map", charts.live_rain_map, SHAPE[1:], self._mean)
        self._map.on_event(Tap, self._move_pixel)
        names = list(zip(_NAMES, MODELS, strict=True))
        controls = {
            **_parameter_sliders(alpha, c1, live=True),
            "model": menu("Model", names, check_choice("model", model, MODELS)),
            "day": slider("Day", 1, 1, SHAPE[0], live=True),
            "seed": ipywidgets.IntText(self._quick.seed, description="Seed"),
        }
        if observed:
            controls["fit"] = self._button("Best fit", partial(self._fit, observed), icon="magic")
        rows = [["map", "pixel"], ["moments", "exceedance"]]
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
        trial = cascade.experiment(*self._values("model", "alpha", "c1", "seed"))
        if self._month and self._month.trial == trial:
            trial = self._month.trial  # which holds its field
        self._trial = trial
        if trial.seed != self._quick.seed:
            self._quick = cascade.QuickMaps(trial.seed)
        loop = _running_loop()
        if loop is None or self._month is None:
            self._draw_month(self._measured(trial))
        else:
            self._draw_map(trial, is_drawn=trial is self._month.trial)
            self._grey_statistics(trial is not self._month.trial)
        if loop:
            self._waiting = loop.create_task(self._follow_at_rest(trial))
        return self._note()

    async def _follow_at_rest(self, trial: Experiment) -> None:
        """The work is done in a thread, so that the map still follows if the slider moves on."""
        await asyncio.sleep(_REST_SECONDS)
        work = asyncio.ensure_future(asyncio.to_thread(self._measured, trial))
        await asyncio.wait([work])
        self._attempt(lambda: self._draw_month(work.result()))
        self._grey_statistics(False)
        quick = self._quick
        with using_cores(1):  # nobody waits for these, and the browser may need the other cores
            for month in quick.wanted(trial):
                await asyncio.to_thread(quick.learn, month)

    def _grey_statistics(self, is_stale: bool) -> None:
        for name in ("pixel", "moments", "exceedance"):
            grey_out(self._canvases[name], is_stale)
        grey_out(self._cards, is_stale)

    def _measured(self, trial: Experiment) -> _Month:
        if self._month and self._month.trial is trial:
            return self._month
        field, k = trial.field, self._scales.simulated(trial)
        dry = np.count_nonzero(field < cascade.DRIZZLE_MM / self._mean) / field.size
        return _Month(trial, field.mean(axis=(1, 2)), k, cascade.shares_above(field), dry)

    def _draw_map(self, trial: Experiment, *, is_drawn: bool) -> None:
        day = self.controls["day"].value
        if self._mapped != (trial, day):
            rain = trial.field[day - 1] if is_drawn else self._quick.day(trial, day - 1)
            self._map.renderers[0].data_source.data["image"] = [(rain * self._mean).astype("f4")]
            self._mapped = (trial, day) if is_drawn or trial.model != "continuous" else None
        self._map.title.text = f"Simulated rain on day {day}"
        charts.mark_pixel(self._map, *self._pixel[::-1])

    def _draw_month(self, month: _Month) -> str | None:
        trial, day, (y, x) = month.trial, self.controls["day"].value, self._pixel
        self._draw_map(trial, is_drawn=True)
        days = trial.field[:, y, x] * self._mean, month.daily_means * self._mean
        self._draw("pixel", charts.draw_pixel, *days, day, "Whole map")
        if month is not self._month:
            self._month = month
            self._draw_statistics(month)
        return self._note()

    def _draw_statistics(self, month: _Month) -> None:
        trial, observed, multiples = month.trial, self._observed, MULTIPLES_OF_MEAN
        theory = _THEORY_ORDERS, self._scales.theory(trial, _THEORY_ORDERS)
        curves = (cascade.ORDERS, month.k), theory, observed and (cascade.ORDERS, observed.k)
        self._draw("moments", charts.draw_moments, *curves, str(self._scales))
        implied, own = self._mean * trial.ratio**trial.gamma_s, observed and observed.above
        shares = [month.above, trial.exceedance(multiples), trial.rough_exceedance(multiples)]
        self._draw(
            "exceedance", charts.draw_exceedance, self._mean * multiples, shares, own, implied
        )
        figures = [
            (f"γs = {trial.gamma_s:.2f}", "largest likely singularity"),
            (f"{implied:,.0f} mm/d", f"rain it implies: {self._mean:.3g} × {trial.ratio:.0f}^γs"),
            (f"{trial.field.max() * self._mean:,.0f} mm/d", "largest rain in this month"),
            (f"{month.dry:.0%} dry", f"pixel-days under {cascade.DRIZZLE_MM} mm"),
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

    def _fit(self, observed: cascade.Observed) -> str | None:
        sliders = [self.controls["alpha"], self.controls["c1"]]
        low, high = [slider.min for slider in sliders], [slider.max for slider in sliders]
        for control, value in zip(sliders, observed.best_fit(self._trial, low, high), strict=True):
            control.value = round(round(value / control.step) * control.step, 6)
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
        self.study = study = cascade.sensitivity() if study is None else study
        options = [(values.attrs["long_name"], name) for name, values in study.statistics.items()]
        controls = {
            "statistic": menu("Statistic", options),
            "level": percent_slider("Members covered", 0.9, 0.5, 1, 0.05),
        }
        self._draw("gallery", charts.gallery, study)
        super().__init__(controls, [["map", "curves"], ["gallery"]])

    def _redraw(self) -> str:
        study, (statistic, level) = self.study, self._values("statistic", "level")
        along = "c1" if study.maps.sizes["alpha"] == 1 else "alpha"
        self._draw("map", charts.sensitivity_map, study, statistic, level=level)
        self._draw("curves", charts.sensitivity_curves, study, statistic, along=along, level=level)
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
        self._side = cascade.SPLITS[-1] ** self._levels
        self._settings: dict[str, object] = {}
        self._pixel: tuple[int, ...] = ()
        self._cards = text_panel()
        is_unnamed = all(x is None for x in (alpha, c1, method, wet_fraction))
        method = "fitted" if model or is_unnamed else method or "discrete"
        check_choice("method", method, methods)
        alpha, c1 = cascade.ALPHA if alpha is None else alpha, cascade.C1 if c1 is None else c1
        wet = 1 if wet_fraction is None else wet_fraction
        wet = check_number("wet_fraction", wet, at_least=0.01, at_most=1)
        months = [
            (f"{d.year}-{d.month:02d}", i) for i, d in enumerate(self._coarse.indexes["time"])
        ]
        controls = {
            "day": slider("Day", 1, 1, 31, live=True),
            "month": menu("Month", months),
            **_parameter_sliders(alpha, c1, live=False),
            "wet_fraction": percent_slider("Wet fraction", wet, 0.01, 1, live=False),
            "method": menu(
                "Cascade", list(zip(("Fitted to rain", *_NAMES), methods, strict=True)), method
            ),
            "seed": ipywidgets.IntText(check_integer("seed", seed, at_least=0), description="Seed"),
        }
        if climatology is not None:
            controls["relief"] = ipywidgets.Checkbox(True, description="Weight by the climatology")
        super().__init__(controls, [["given", "day"], ["month", "pixel"]], below=[self._cards])

    def _redraw(self) -> None:
        settings = {name: value for name, value in self._chosen.items() if name != "day"}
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
            return (self._model or cascade.temperate_rain(coarse)).downscale(
                coarse, step="month", **shared
            )
        return cascade.downscale(
            coarse, method=method, **{name: settings[name] for name in own}, **shared
        )

    def _draw_month(self, coarse: xr.DataArray) -> None:
        side = self._side
        mean = self.result.mean("time", skipna=False, dtype=float)
        given = mean.copy(data=np.kron(coarse, np.ones((side, side))))
        self._limits = charts.limits_around(coarse.to_numpy())
        self._draw_map("given", given, "Given: the month's mean")
        self._draw_map("month", mean, "Simulated: the month's mean")
        cells = mean.to_numpy().reshape(len(coarse), side, -1, side).mean(axis=(1, 3))
        error = np.nan_to_num(np.abs(cells - coarse.to_numpy())).max() * len(self.result)
        known = np.extract(np.isfinite(self.result), self.result)
        figures = [
            (f"{error:.4f} mm", "largest error in a cell's total"),
            (f"{np.count_nonzero(known) / max(known.size, 1):.0%} wet", "of pixel-days"),
            (f"{known.max(initial=0):,.0f} mm/d", "largest rain"),
            (f"{side} × {side}", "pixels in each cell"),
        ]
        self._cards.value = cards(figures)
        if not self._pixel:
            wettest = np.unravel_index(np.nan_to_num(coarse).argmax(), coarse.shape)
            self._pixel = tuple(int(index) * side + side // 2 for index in wettest)

    def _draw_day(self, coarse: xr.DataArray) -> None:
        day, side, (row, column) = self.controls["day"].value, self._side, self._pixel
        self._draw_map("day", self.result[day - 1], f"Simulated: day {day}")
        pixel = self.result[:, row, column]
        charts.mark_pixel(self._charts["day"], *(float(pixel[dim]) for dim in coarse.dims[::-1]))
        top, left = row - row % side, column - column % side
        cell = self.result.to_numpy()[:, top : top + side, left : left + side]
        days = pixel.to_numpy(), cell.mean(axis=(1, 2))
        self._draw("pixel", charts.draw_pixel, *days, day, "Its coarse cell")

    def _draw_map(self, name: str, rain: xr.DataArray, title: str) -> None:
        chart = self._draw(
            name, charts.rain_map, rain, title=title, label="mm/d", limits=self._limits
        )
        if not chart.subscribed_events:
            chart.on_event(Tap, self._move_pixel)

    def _move_pixel(self, tap: Tap) -> None:
        places = zip(self.result.dims[1:], (tap.y, tap.x), strict=True)
        self._pixel = tuple(
            int(np.abs(self.result[d].to_numpy() - at).argmin()) for d, at in places
        )
        self._attempt(self._redraw)


def _in_mm_per_day(coarse: xr.DataArray) -> xr.DataArray:
    grid = cascade.read_coarse(coarse)
    places = {dim: coarse[dim].variable for dim in grid.dims}
    coords = {"time": grid.months, **places}
    return xr.DataArray(grid.rates, coords, tuple(coords), attrs={"units": "mm/d"})


def _levels(cells: int, asked: int | None) -> int:
    parts = cascade.SPLITS[-1] ** 2
    fitting = [n for n in range(1, cascade.LEVELS + 1) if cells * parts**n <= _PIXELS_BY_DEFAULT]
    levels = max(fitting, default=1) if asked is None else asked
    if (
        cells * parts ** check_integer("levels", levels, at_least=1, at_most=cascade.LEVELS)
        > _MOST_PIXELS
    ):
        raise InputError("That is too many pixels to explore. Crop the grid, or use fewer levels.")
    return int(levels)


class DTMExplorer(Explorer):
    """Both log-log plots of the double trace moment, each under its own range slider.

    Give a field with the arguments of `kit.multifractal.dtm`, or a result of it.

    Attributes
    ----------
    controls : dict
        `scales` and `eta_range`, each a pair, the button `automatic`, and if the field has zeros
        the button `threshold`, which shows `DTM.allow_for_threshold`.
    result : DTM
        The fit on the ranges shown, of the rain as measured.
    """

    def __init__(self, field: Field | DTM, splits: Splits = 2, **options: Any) -> None:
        options = {"zeros": "measured"} | options
        self.result = fit = field if isinstance(field, DTM) else dtm(field, splits, **options)
        self._cards = text_panel()
        automatic = self._button(
            "Automatic", self._choose_ranges, tooltip="Choose both ranges afresh"
        )
        automatic.layout.width = "100px"
        controls = {
            "scales": _range_slider("Box sizes", fit.moments.index, "{:d}", fit.scales),
            "eta_range": _range_slider("Powers η", fit.k.index, "{:.2f}", fit.eta_range),
            "automatic": automatic,
        }
        if "Zeros" in remarks(fit):
            controls["threshold"] = self._button("Allow for threshold", self._allow_for_threshold)
        super().__init__(controls, [["moments", "powers"]], below=[self._cards])

    def _redraw(self) -> str:
        if any(low == high for low, high in self._chosen.values()):
            raise InputError("A line needs two points. Move the two ends of the slider apart.")
        self.result = fit = self.result.refit(**self._chosen)
        self._draw("moments", moments, fit)
        self._draw("powers", double_trace, fit)
        h = ("H unknown" if np.isnan(fit.h) else f"H = {fit.h:.2f}", "near 0 for a cascade")
        self._cards.value = cards([*_estimates(fit.summary, "as measured"), h])
        said = remarks(fit) | {"Cropped": fit.cropped}
        return " ".join(f"{label}: {text}." for label, text in said.items())

    def _allow_for_threshold(self) -> str:
        note = self._redraw()
        summary = self.result.allow_for_threshold().summary
        self._cards.value += cards(_estimates(summary, "under the threshold"))
        return note

    def _choose_ranges(self) -> str:
        fit = self.result.refit()
        self.controls["scales"].value, self.controls["eta_range"].value = fit.scales, fit.eta_range
        return self._redraw()


def _estimates(summary: pd.DataFrame, kind: str) -> list[tuple[str, str]]:
    rows = summary[["estimate", "lower", "upper"]].to_numpy()
    return [
        (f"{name} = {value:.{digits}f}", f"{kind}: {low:.{digits}f} to {high:.{digits}f}")
        for name, digits, (value, low, high) in zip(("α", "C1"), (2, 3), rows, strict=True)
    ]


def _range_slider(
    label: str, points: Iterable[float], style: str, value: tuple[float, float]
) -> ipywidgets.SelectionRangeSlider:
    options = [(style.format(point), point) for point in points]
    return ipywidgets.SelectionRangeSlider(options=options, value=value, description=label)
