"""Any indicator's future with its thresholds on sliders, and a soil's year for any crop."""

from typing import Any

import ipywidgets
import xarray as xr

from kit import agro
from kit.core.errors import InputError, check_integer, check_number, listing, warn
from kit.core.weather import WeatherLike, as_weather
from kit.plots.agro import IndicatorChart, YearsChart, demand_chart, one_year, reserves_chart
from kit.widgets._explorer import Explorer

# setting: (label, lowest, highest, step)
_SLIDERS = {
    "threshold": ("Threshold", -15, 45, 0.5),
    "degree_days": ("Degree-days", 50, 2500, 25.0),
    "from_degree_days": ("From degree-days", 50, 2500, 25.0),
    "to_degree_days": ("To degree-days", 50, 2500, 25.0),
    "base": ("Base (°C)", -5, 20, 0.5),
    "cap": ("Cap (°C)", 10, 45, 0.5),
    "frost": ("Hard frost (°C)", -15, 5, 0.5),
    "days_before_frost": ("Days before frost", 0, 60, 1),
    "dry_days": ("Dry days", 1, 15, 1),
    "wet_day": ("Wet day (mm)", 0.1, 5, 0.1),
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
        self._chart = IndicatorChart()
        self._shown = ""
        first, last = _first_and_last_year(self._ensemble, self._hemisphere)
        baseline = baseline if baseline < last else first
        controls = {
            "indicator": self._menu(agro.indicator(code).code),
            "horizon": _slider("Horizon", first, last, 1, horizon),
            "baseline": _slider("Compared with", first, last, 1, baseline),
        }
        controls |= {name: _slider(*scale) for name, scale in _SLIDERS.items()}
        for name, label in _DATES.items():
            controls[name] = ipywidgets.Text(description=label, continuous_update=False)
        super().__init__(controls, [[self._chart.figure]])

    def _menu(self, code: str) -> ipywidgets.Dropdown:
        options = {
            f"{key} · {entry['name']}": key
            for key, entry in agro.catalogue().iterrows()
            if all(name in self._ensemble for name in entry["needs"].split(", "))
        }
        if code not in options.values():
            raise InputError(
                f"The ensemble has {listing(self._ensemble.data_vars)}, which cannot give {code}. "
                f"Choose code= from: {listing(options.values(), 35) or 'none'}."
            )
        return ipywidgets.Dropdown(options=options, value=code, description="Indicator")

    def _offer(self, settings: dict[str, Any]) -> None:
        """Show only this indicator's controls, at the report's values."""
        for name in (*_SLIDERS, *_DATES):
            self.controls[name].layout.display = None if name in settings else "none"
        for name, value in settings.items():
            if name in _DATES and self._hemisphere == "south":
                value = "{:02}-{:02}".format(*agro.six_months_on(*agro.month_and_day(value)))
            self.controls[name].value = value

    def _redraw(self) -> str:
        code = self.controls["indicator"].value
        published = dict(agro.indicator(code).settings)
        if code != self._shown:
            self._offer(published)
            self._shown = code
        chosen = agro.indicator(code, **{name: self.controls[name].value for name in published})
        simulated = agro.indicators(self._ensemble, chosen, hemisphere=self._hemisphere)
        baseline, horizon = self.controls["baseline"].value, self.controls["horizon"].value
        change = agro.change(simulated[code], baseline, horizon).iloc[0]
        shown = slice(None, max(baseline, horizon))
        observed = self._observe(chosen, simulated)
        self._chart.update(
            simulated[code].sel(year=shown),
            None if observed is None else observed.sel(year=shown),
            title=f"{chosen.name} ({chosen.french})",
            marks={baseline: change["before"], horizon: change["after"]},
        )
        sentence = f"{change['sentence']} It is {simulated[code].attrs['definition']}."
        never = float(simulated[code].sel(year=shown).isnull().mean())
        if "if_never" in simulated[code].attrs and never > 0.05:
            sentence += f" In {never:.0%} of simulated years there is none: the fan is cut off."
        return sentence

    def _observe(self, chosen: agro.Indicator, simulated: xr.Dataset) -> xr.DataArray | None:
        if self._observed is None:
            return None
        if absent := chosen.rule._needs() - set(self._observed.data_vars):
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
        Daily `pr` and `pet` at one site.
    capacity
        The soil shown first, in mm. The year shown first is its most stressed.
    hemisphere
        As in `kit.agro.indicators`.
    """

    def __init__(
        self, weather: WeatherLike, *, capacity: float = 75, hemisphere: str | None = None
    ) -> None:
        self._weather = as_weather(weather, needs=("pr", "pet"), uses=(), daily=True)[["pr", "pet"]]
        if set(self._weather.dims) != {"time"}:
            raise InputError("weather must be one site. Select one station or member first.")
        self._weather = self._weather.compute()
        self._hemisphere = agro.hemisphere_of(weather, hemisphere)
        capacity = check_number("capacity", capacity, at_least=5)
        driest = int(self._yearly(capacity=capacity)["stress_days"].fillna(-1).idxmax())
        first, last = _first_and_last_year(self._weather, self._hemisphere)
        controls = {
            "capacity": _slider("Capacity (mm)", 5, max(300, capacity), 5.0, capacity),
            "kc": _slider("Crop (Kc)", 0.2, 1.5, 0.05, 1),
            "year": _slider("Year", first, last, 1, driest),
            "easy_share": _slider("Easy share", 0, 1, 1 / 30, 2 / 3),
        }
        controls["easy_share"].readout_format = ".0%"
        self._reserves, self._demand = reserves_chart(), demand_chart()
        self._years = YearsChart("Days with under half the demand met", "days")
        super().__init__(
            controls, [[self._reserves.figure], [self._demand.figure, self._years.figure]]
        )

    def _yearly(self, **soil: Any) -> xr.Dataset:
        return agro.indicators(self._weather, [], hemisphere=self._hemisphere, **soil)

    def _redraw(self) -> str:
        soil = {name: self.controls[name].value for name in ("capacity", "kc", "easy_share")}
        year = self.controls["year"].value
        balance, yearly = agro.water_balance(self._weather, **soil), self._yearly(**soil)
        daily = balance.assign(demand=soil["kc"] * self._weather["pet"].clip(min=0))
        days = one_year(daily, year, self._hemisphere)
        self._reserves.update(days, year)
        self._demand.update(days.assign(unmet=days["demand"] - days["aet"]), year)
        self._years.update(yearly["stress_days"], year)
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


def _slider(
    label: str, low: float, high: float, step: float, value: float = 0
) -> ipywidgets.Widget:
    """It moves in whole numbers if `step` is an int."""
    kind = ipywidgets.IntSlider if isinstance(step, int) else ipywidgets.FloatSlider
    slider = kind(value, min=low, max=high, step=step, description=label, continuous_update=False)
    slider.readout_format = f".{len(f'{step:g}'.partition('.')[2])}f"
    return slider
