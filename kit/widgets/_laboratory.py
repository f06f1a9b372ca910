"""The α and C1 laboratory: one storm that changes shape under the sliders."""

import asyncio
from dataclasses import dataclass
from functools import partial

import ipywidgets
import numpy as np
from bokeh.events import Tap

from kit.cascade import (
    DRIZZLE_MM,
    MODELS,
    MULTIPLES_OF_MEAN,
    ORDERS,
    SHAPE,
    Experiment,
    Observed,
    QuickMaps,
    Rain,
    ScalingRange,
    experiment,
    shares_above,
)
from kit.core.errors import check_choice, check_integer, check_number
from kit.plots.cascade import ExceedanceChart, LiveRainChart, MomentChart, PixelChart, limits_around
from kit.widgets._cascade_parts import cards, parameter_sliders
from kit.widgets._explorer import Explorer, text_panel

_NAMES = ("Universal, discrete", "Universal, continuous", "α-model", "β-model (ignores α)")
_THEORY_ORDERS = np.linspace(0.01, 3.1, 50)
_USUAL_MEAN = 3.0
_REST_SECONDS = 0.25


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
        self._map, self._series, self._cards = (
            LiveRainChart(),
            PixelChart("Whole map"),
            text_panel(),
        )
        self._map.update(
            np.zeros(SHAPE[1:]), title="", label="mm/d", limits=limits_around(self._mean)
        )
        self._map.figure.on_event(Tap, self._move_pixel)
        moments = (ORDERS, observed.k) if observed else None
        self._moments = MomentChart(_THEORY_ORDERS[-1], str(self._scales), moments)
        shares = (self._thresholds, observed.above) if observed else None
        self._exceedance = ExceedanceChart(self._thresholds[0], self._thresholds[-1], shares)
        controls = {
            **parameter_sliders(alpha, c1, live=True),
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
        rows = [
            [self._map.figure, self._series.figure],
            [self._moments.figure, self._exceedance.figure],
        ]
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
        trial = experiment(
            *(self.controls[name].value for name in ("model", "alpha", "c1", "seed"))
        )
        self._trial = trial = (
            self._month.trial if self._month and self._month.trial == trial else trial
        )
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
        self._moments.update(ORDERS, month.k, _THEORY_ORDERS, theory)
        implied = self._mean * trial.ratio**trial.gamma_s
        exact, rough = trial.exceedance(multiples), trial.rough_exceedance(multiples)
        self._exceedance.update(self._thresholds, month.above, exact, rough, implied)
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
