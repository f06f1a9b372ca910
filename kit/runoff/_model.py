"""A fitted river model: its skill, its flows, its answer for a future year, and its file."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit import agro
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_number, warn
from kit.core.names import axis_of
from kit.core.origin import without_origin
from kit.core.saving import PathLike, load_json, reading_saved, save_json
from kit.core.weather import WeatherLike, as_weather
from kit.core.wording import wording
from kit.runoff._calibration import LIMITS, YEAR
from kit.runoff._catchment import SCORES, TESTS, Catchment, as_forcing
from kit.runoff._figures import FITS, change_table, changes, yearly_figures
from kit.runoff._stores import PARAMETERS, STATES, run

_KIND, _VERSION = "river model", 1
_WEATHER = ("pr", "pet", "tas", "tasmin", "tasmax")


@dataclass(frozen=True, repr=False, eq=False)
class Model(Result):
    """The river model of one catchment or of several, as `fit` gives it."""

    _catchments: tuple[Catchment, ...]
    _is_network: bool

    @property
    def validation(self) -> pd.DataFrame:
        """The skill on each half of the years, of a fit on the other half alone.

        KGE and NSE are 1 for a perfect model. The other columns are the errors of the mean flow,
        of the mean yearly maximum, of QMNA5, and of the days at or under the observed Q95.
        """
        index = pd.Index(TESTS, name="judged on")
        return self._by_station([pd.DataFrame(x.scores, index, SCORES) for x in self._catchments])

    @property
    def parameters(self) -> pd.DataFrame:
        """For each catchment, its `structure`, and the parameters that it uses."""
        rows = []
        for x in self._catchments:
            unused: tuple[str, ...] = PARAMETERS[4:6] if x.structure == "GR4J" else ()
            unused += () if x.has_snow else PARAMETERS[6:]
            rows.append({"structure": x.structure} | x.parameters | dict.fromkeys(unused))
        index = pd.Index([x.station for x in self._catchments], name="station")
        return pd.DataFrame(rows, index).dropna(axis="columns", how="all").infer_objects()

    def simulate(self, weather: WeatherLike, *, parameter_uncertainty: bool = True) -> xr.Dataset:
        """The daily `flow` that this weather gives, in the unit that was fitted.

        The result has the weather's dimensions, and is lazy if the weather is. The first year is
        run once beforehand, to fill the stores. After a gap in the weather, the flow is NaN until
        dry and wet weather in the gap would give the same within 10%.

        Parameters
        ----------
        weather
            Daily, observed, generated or from corrected climate models. If the fit had a PET and
            this has none, or one by another formula, Oudin's is scaled to the fit's by month.
        parameter_uncertainty
            Members take in turn the fit on all the years, and the eight on halves of them.
            With False, or without members, the first serves alone.
        """

        def flow_of(catchment: Catchment, site: xr.Dataset) -> xr.Dataset:
            used = _of_members(site, catchment) if parameter_uncertainty else None
            flow = catchment.flow(site, xr.DataArray(0) if used is None else used)
            return flow.to_dataset(name="flow")

        return self._each(weather, flow_of)

    def stores(self, weather: WeatherLike, **parameters: float) -> pd.DataFrame:
        """One catchment's daily water balance in mm, before its `flow` is mapped.

        The columns are `pr`, `pet`, the content of the `snow` and of each store, `aet`, the
        `exchange` gained from outside the catchment, and `flow`. Parameters given by name, as in
        ``X1=500``, replace the fitted ones. Gaps get their month's usual weather.
        """
        catchment, site = self._catchments[0], _checked(weather)
        if len(self._catchments) > 1 or site["pr"].ndim > 1 or site.sizes["time"] < YEAR:
            raise InputError("stores needs one catchment, and one series of a year or more.")
        forcing = as_forcing(catchment.inputs.forcing(site, catchment.has_snow))
        forcing = catchment.inputs.filled(forcing, site["time"].dt.month.to_numpy())
        chosen = catchment.calibrations[0].parameters.copy()
        for name, value in parameters.items():
            at = PARAMETERS.index(check_choice("parameter", name, PARAMETERS))
            chosen[at] = check_number(name, value, at_least=LIMITS[0][at], at_most=LIMITS[1][at])
        states = np.empty((site.sizes["time"], len(STATES), 1), np.float32)
        flow = run(forcing, chosen[:, None], YEAR, states)
        columns = np.hstack([forcing.pr, forcing.pet, states[..., 0], flow])
        return pd.DataFrame(columns, site.indexes["time"], ["pr", "pet", *STATES, "flow"])

    def indicators(self, weather: WeatherLike, threshold: float | None = None) -> xr.Dataset:
        """The river's figures year by year, for `kit.agro.statistics` and the fans.

        They are `mean_flow`, the `maximum`, the lowest month (`QMNA`) and ten days (`VCN10`), the
        `low_days` at or under `threshold`, and `flow_01` to `flow_12` for the months. `threshold`
        is in the unit of the flow; by default it is the flow exceeded on 95% of the observed days.
        A lazy ensemble is computed chunk by chunk, and only the yearly values are kept.
        """
        return self._yearly(weather, threshold).isel({FITS: 0}, missing_dims="ignore")

    def change(
        self,
        weather: WeatherLike,
        start: int = 2000,
        end: int = 2050,
        *,
        threshold: float | None = None,
        language: str = "en",
    ) -> pd.DataFrame:
        """The river in two years, the change with its 80% range, and a sentence for each figure.

        The rows are `mean_flow`, the 10-year flood `flood_10`, `QMNA5` and `VCN10` of the dry year
        in five, `low_days` and the months, as in `indicators`. The columns are those of
        `kit.agro.change`, and the range also holds the doubt on the parameters and the errors in
        `validation`. A model whose KGE on an unseen half of the years is under 0.5 gives no figure,
        and its sentence says why. Nor does it give floods or low flows that it misses twofold.
        """
        return self.change_in([language], weather, start, end, threshold)[language]

    def change_in(
        self,
        languages: Sequence[str],
        weather: WeatherLike,
        start: int,
        end: int,
        threshold: float | None = None,
    ) -> dict[str, pd.DataFrame]:
        """`change` in several languages, from one pass over the weather."""
        tables: dict[str, list] = {wording(language).language: [] for language in languages}
        yearly = self._yearly(weather, threshold)
        for catchment in self._catchments:
            own = yearly.sel(station=catchment.station) if self._is_network else yearly
            found = changes(own, catchment, start, end)
            for language, parts in tables.items():
                parts.append(change_table(found, catchment, language))
        for message in agro.far_from_the_record(yearly["mean_flow"].attrs, start, end):
            warn(message)
        return {language: self._by_station(parts) for language, parts in tables.items()}

    def _yearly(self, weather: WeatherLike, threshold: float | None = None) -> xr.Dataset:
        """`indicators`, with a dimension `fit` for the nine fits if no members carry them."""
        if threshold is not None:
            check_number("threshold", threshold, at_least=0)

        def figures_of(catchment: Catchment, site: xr.Dataset) -> xr.Dataset:
            used = _of_members(site, catchment)
            every = xr.DataArray(np.arange(len(catchment.calibrations)), dims=FITS)
            flow = catchment.flow(site, every if used is None else used)
            low = catchment.low_flow * catchment.per_mm if threshold is None else threshold
            return yearly_figures(flow, catchment, low, _of_the_weather(site))

        return self._each(weather, figures_of)

    def save(self, path: PathLike, *, made_from: str = "") -> None:
        """Write the model as JSON, for `load`. `made_from` is noted inside it."""
        catchments = [x.to_json() for x in self._catchments]
        content = {"network": self._is_network, "catchments": catchments}
        save_json(path, _KIND, _VERSION, content, made_from)

    def _each(
        self, weather: WeatherLike, make: Callable[[Catchment, xr.Dataset], xr.Dataset]
    ) -> xr.Dataset:
        """What `make` gives for each catchment under its own weather."""
        data = _checked(weather)
        given, parts = [str(x) for x in np.ravel(data.get("station", []))], []
        for catchment in self._catchments:
            if self._is_network and catchment.station not in given:
                raise InputError(f"The weather has no station {catchment.station}.")
            # A lone model takes any weather: other stations are then one more dimension.
            own = {"station": given.index(catchment.station)} if catchment.station in given else {}
            parts.append(make(catchment, data.isel(own, missing_dims="ignore")))
        result, first = parts[0], parts[0][next(iter(parts[0]))].dims[0]
        if self._is_network:
            result = xr.concat(parts, "station", coords="different", compat="equals")
        return result.transpose(first, ...).assign_attrs(_of_the_weather(data))

    def _by_station(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if not self._is_network:
            return tables[0]
        return pd.concat(tables, keys=[x.station for x in self._catchments], names=["station"])

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        first, last = (f(x.years[k] for x in self._catchments) for k, f in enumerate((min, max)))
        parts: dict[str, Any] = {"Parameters": self.parameters, "On unseen years": self.validation}
        for x in self._catchments:
            if objection := x.objection():
                parts[x.station or "Caution"] = objection
        return f"River model, fitted on {first} to {last}", parts


def load(path: PathLike) -> Model:
    """Read a river model that `Model.save` wrote."""
    saved = load_json(path, _KIND, _VERSION)
    with reading_saved(path, _KIND):
        first, *others = map(Catchment.from_json, saved["catchments"])
        return Model((first, *others), bool(saved["network"]))


def _checked(weather: WeatherLike) -> xr.Dataset:
    data = as_weather(weather, needs=["pr"], uses=_WEATHER, daily=True, network=True)
    return without_origin(data[[name for name in _WEATHER if name in data]])


def _of_the_weather(data: xr.Dataset) -> dict[str, Any]:
    kept = {key: data.attrs[key] for key in agro.OF_THE_ENSEMBLE if key in data.attrs}
    return kept | {"source": "Simulated by the hydroclim-kit river model"}


def _of_members(site: xr.Dataset, catchment: Catchment) -> xr.DataArray | None:
    """Each member's calibration. Members 2k and 2k + 1 have opposite climates, and share one."""
    dim = next((dim for dim in site["pr"].dims if axis_of(dim) == "member"), None)
    if dim is None:
        return None
    labels = site.get_index(dim)
    numbers = np.asarray(labels) if labels.dtype.kind in "iu" else np.arange(len(labels))
    return xr.DataArray(numbers // 2 % len(catchment.calibrations), dims=[dim])
