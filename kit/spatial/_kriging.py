"""Ordinary kriging, or kriging with an external drift."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from kit.core.arrays import as_array
from kit.core.display import Result
from kit.core.errors import InputError, listing, warn
from kit.core.parallel import one_blas_thread
from kit.core.places import Stations, as_stations
from kit.spatial._equations import Equations
from kit.spatial._places import (
    Grid,
    Survey,
    Values,
    grid_axes,
    mesh,
    numeric_columns,
    residuals,
    survey,
)
from kit.spatial._variogram import FEWEST_STATIONS, VariogramModel, variogram_of


@dataclass(frozen=True, repr=False, eq=False)
class Kriging(Result):
    """Stations and a variogram model, ready to estimate values elsewhere.

    An `error` is a standard deviation, in the values' unit.

    Attributes
    ----------
    model : VariogramModel
    validation : pandas.DataFrame
        By station: the `observed` value, its `estimate` and `error` from the other stations
        alone, and `reduced`, which is (estimate - observed) / error.
    """

    model: VariogramModel
    validation: pd.DataFrame
    _network: Survey
    _equations: Equations

    @property
    def dropped(self) -> int:
        """How many stations were left out for a missing value, place or drift."""
        return self._network.dropped

    @property
    def places(self) -> pd.DataFrame:
        """The coordinates of the stations used."""
        return self._network.places.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """Leave-one-out `bias` and `rmse`, and `reduced_rmse`, near 1 if the errors are honest."""
        misses = self.validation["estimate"] - self.validation["observed"]
        scores = {
            "stations": len(misses),
            "bias": misses.mean(),
            "rmse": np.sqrt(np.mean(misses**2)),
            "reduced_rmse": np.sqrt(np.mean(self.validation["reduced"] ** 2)),
        }
        return pd.DataFrame(scores, [self._network.values.name])

    def predict(self, places: Stations) -> pd.DataFrame:
        """The `estimate` and its `error` at places given like the stations, drift included."""
        frame, drift = as_stations(places), self._network.drift
        names = self._network.plane.axes + ([] if drift is None else [str(drift.name)])
        estimate, error = self._estimate(numeric_columns(frame, names).to_numpy())
        index = places.index if isinstance(places, pd.DataFrame) else frame.index
        return pd.DataFrame({"estimate": estimate, "error": error}, index)

    def map(self, grid: Grid = 60) -> xr.Dataset:
        """The `estimate` and its `error` at the centre of each cell.

        `grid` is the number of cells along the longer side of the network, or an array that has
        the stations' coordinates as dimensions. With a drift it must be an array of the drift,
        such as a terrain model; its missing cells stay missing.
        """
        east, north = grid_axes(grid, self._network)
        points, dims = mesh(east.to_numpy(), north.to_numpy()), (north.name, east.name)
        if self._network.drift is not None:
            drift = self._network.drift.name
            if isinstance(grid, xr.Dataset) and drift in grid.variables:
                grid = grid[drift]
            if not isinstance(grid, xr.DataArray) or grid.ndim != 2:
                raise InputError(
                    f"A map with a drift needs {drift} everywhere: give its 2-D array as grid."
                )
            points = np.column_stack(
                [points, as_array(grid.transpose(*dims), argument="grid").ravel()]
            )
        estimate, error = self._estimate(points).reshape(2, north.size, east.size)
        name = self._network.values.name
        fields = {
            "estimate": (dims, estimate, {"long_name": f"Kriged {name}"}),
            "error": (dims, error, {"long_name": f"Standard error of {name}"}),
        }
        return xr.Dataset(fields, {north.name: north, east.name: east})

    @one_blas_thread
    def _estimate(self, points: np.ndarray) -> np.ndarray:
        """Estimates and errors at rows of coordinates, followed by the drift if any."""
        network, known = self._network, np.isfinite(points).all(axis=1)
        found = np.full((2, len(points)), np.nan)
        if known.any():
            drift = None if network.drift is None else points[known, 2]
            positions = network.plane.project(points[known, :2])
            found[:, known] = self._equations.estimate(positions, drift)
        found[0] = found[0].clip(min=network.lower_bound)
        return found

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        drift = self._network.drift
        kind = "Ordinary kriging" if drift is None else f"Kriging with a drift in {drift.name}"
        return kind, {
            "Model": str(self.model),
            "Stations left out": self.dropped,
            "Leave-one-out validation": self.summary,
        }


def krige(
    stations: Stations,
    values: Values,
    model: VariogramModel | str = "spherical",
    *,
    drift: str | None = None,
) -> Kriging:
    """Prepare the best linear unbiased estimate between stations, and validate it on them.

    `stations` and `values` are as for `variogram`. `model` is a `VariogramModel`, or the name of
    one to fit to the default variogram. With `drift`, such as "alt", the mean follows that column
    linearly, and the model describes what is left. Stations at one place are averaged. Beyond
    400 stations, each place is kriged from a neighbourhood of about 160.

    A model given by name has its sill and nugget rescaled if the stations, left out in turn, show
    that its errors are clearly too large or too small. No estimate is negative, unless a value is,
    or the name or the units of the values show a temperature.

    >>> import pandas as pd
    >>> gauges = pd.DataFrame({"x": range(5), "y": 0, "rain": [3, 5, 6, 4, 2]})
    >>> kriging = krige(gauges, "rain", VariogramModel("linear", range=1, sill=2))
    >>> kriging.predict(pd.DataFrame({"x": [0.5], "y": [0]})).round(3).to_dict("records")
    [{'estimate': 4.0, 'error': 1.0}]
    """
    return krige_survey(survey(stations, values, drift, fewest=FEWEST_STATIONS), model)


@one_blas_thread
def krige_survey(network: Survey, model: VariogramModel | str) -> Kriging:
    """A fitted model is rescaled if left-out stations clearly belie the errors that it states."""
    chosen = model if isinstance(model, VariogramModel) else variogram_of(network).fit(model)
    network = _merge_twins(network)
    residuals(network)
    equations, values = Equations(network, chosen), network.values
    misses, error = equations.leave_one_out()
    ratio = float(np.sqrt(np.nanmean((misses / error) ** 2)))
    if chosen is not model and abs(np.log(ratio)) > np.sqrt(2 / len(values)):
        sill, nugget = chosen.sill * ratio**2, chosen.nugget * ratio**2
        return krige_survey(network, replace(chosen, sill=sill, nugget=nugget))
    estimate = (values + misses).clip(lower=network.lower_bound)
    columns = {"observed": values, "estimate": estimate, "error": error}
    validation = pd.DataFrame(columns | {"reduced": (estimate - values) / error})
    if not 0.5 < ratio < 2:
        warn(
            f"Left-out stations are missed by {ratio:.2g} times the stated error, so the error map "
            "misleads. Check the model, above all its nugget, and look for a wrong value."
        )
    return Kriging(chosen, validation, network, equations)


def _merge_twins(network: Survey) -> Survey:
    place = network.places.groupby(network.plane.axes, sort=False).ngroup()
    first = ~place.duplicated()
    if first.all():
        return network
    if first.sum() < FEWEST_STATIONS:
        raise InputError(
            f"The stations stand at {first.sum()} places, and {FEWEST_STATIONS} are needed."
        )
    warn(f"Averaged with another station at the same place: {listing(place.index[~first])}.")

    def merged(series: pd.Series) -> pd.Series:
        return series.groupby(place).transform("mean")[first]

    return replace(
        network,
        places=network.places[first],
        positions=network.positions[first.to_numpy()],
        values=merged(network.values),
        drift=None if network.drift is None else merged(network.drift),
    )
