"""A river model whose parameters are moved by hand."""

from kit import runoff
from kit.core.errors import InputError
from kit.core.weather import WeatherLike
from kit.plots import runoff as charts
from kit.widgets._explorer import Explorer, exact_slider, move_exactly, slider

# parameter: (label, lowest, highest). A slider widens to hold a fitted value beyond these.
_SLIDERS = {
    "X1": ("X1, soil (mm)", 20, 1200),
    "X2": ("X2, gain (mm/d)", -5, 3),
    "X3": ("X3, routing (mm)", 10, 400),
    "X4": ("X4, delay (days)", 0.5, 6),
    "melt_factor": ("Melt (mm/°C/d)", 1, 10),
    "temperature_shift": ("Air (°C warmer)", -6, 4),
}
_FIRST_GUESS = {"X1": 900, "X2": 0, "X3": 300, "X4": 4}


class RiverExplorer(Explorer):
    """GR4J by hand: the hydrograph, the stores and KGE follow the sliders.

    The arguments are those of `kit.runoff.fit`, for one catchment. The controls are `X1` to `X4`,
    two of the snow if there is any, the `year`, and the button `best`. The flows are not mapped.
    """

    def __init__(
        self, catchment: WeatherLike, area: float | None = None, *, lat: float | None = None
    ) -> None:
        self._weather = runoff.as_catchment(catchment, area, lat).squeeze()
        if "station" in self._weather.dims:
            raise InputError("catchment must be one site. Select one station first.")
        self._model = runoff.fit(catchment, area, lat=lat, structure="GR4J")
        self._observed = self._weather["depth"].to_series().dropna().iloc[runoff.YEAR :]
        self._best = self._model.parameters.iloc[0].filter(list(_SLIDERS)).to_dict()
        controls = {
            name: exact_slider(label, _FIRST_GUESS.get(name, self._best[name]), low, high)
            for name, (label, low, high) in _SLIDERS.items()
            if name in self._best
        }
        years = self._observed.index.year
        controls["year"] = slider("Year", self._observed.idxmax().year, years[0], years[-1])
        controls["best"] = self._button("Best fit", self._show_best, button_style="primary")
        super().__init__(controls, [["river"], ["stores"]])

    def _show_best(self) -> str:
        for name, value in self._best.items():
            move_exactly(self.controls[name], value)
        return self._redraw()

    def _redraw(self) -> str:
        parameters = self._chosen
        year = parameters.pop("year")
        balance = self._model.stores(self._weather, **parameters)
        shown, flow = balance[balance.index.year == year], balance["flow"][self._observed.index]
        self._draw("river", charts.hydrograph, shown["flow"], self._observed)
        self._draw("stores", charts.stores, shown)
        return (
            f"Over all the years, KGE is {runoff.kge(flow, self._observed):.2f}, and the model "
            f"gives {flow.mean() / self._observed.mean():.0%} of the observed water."
        )
