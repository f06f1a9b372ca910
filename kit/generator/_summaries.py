"""Daily weather, observed or simulated, reduced to years."""

import numpy as np
import xarray as xr

from kit.core.errors import InputError, listing
from kit.core.tables import WeatherLike, as_weather
from kit.core.variables import VARIABLES
from kit.generator._terms import ORDER

_MOST_MISSING_DAYS = 10


def yearly(weather: WeatherLike) -> xr.Dataset:
    """Yearly means of temperature (°C), and yearly totals of rain and PET (mm).

    A year that lacks more than ten days is NaN; fewer count as average days. An ensemble stays
    lazy, and is reduced chunk by chunk.

    >>> import kit
    >>> round(float(yearly(kit.datasets.station("brussels"))["pr"].sel(year=1976)))
    541
    """
    dataset = as_weather(weather)
    names = [name for name in ORDER if name in dataset]
    if not names:
        raise InputError(
            f"weather needs one of {listing(ORDER)}, not {listing(dataset.data_vars)}."
        )
    time = dataset["time"].dt
    years, starts, counts = np.unique(time.year, return_index=True, return_counts=True)
    lengths = time.days_in_year.to_numpy()[starts]
    if (counts > lengths).any():
        raise InputError("weather has several values a day. Aggregate it to days first.")
    result = xr.Dataset(attrs=dataset.attrs)
    for name in names:
        variable, values = VARIABLES[name], dataset[name]
        means = xr.apply_ufunc(
            _yearly_means,
            values.chunk(time=-1) if values.chunks else values,
            kwargs={"starts": starts, "lengths": lengths, "total": variable.is_amount},
            input_core_dims=[["time"]],
            output_core_dims=[["year"]],
            dask="parallelized",
            output_dtypes=[float],
            dask_gufunc_kwargs={"output_sizes": {"year": len(years)}},
        )
        kind, units = ("total", "mm") if variable.is_amount else ("mean", "°C")
        result[name] = means.transpose("year", ...)
        result[name].attrs = {"long_name": f"Yearly {kind} of {variable.french}", "units": units}
    return result.assign_coords(year=years)


def _yearly_means(
    values: np.ndarray, starts: np.ndarray, lengths: np.ndarray, total: bool
) -> np.ndarray:
    means = []
    for days, length in zip(np.split(values, starts[1:], axis=-1), lengths, strict=True):
        sums, counts = days.sum(axis=-1, dtype=float), np.array(days.shape[-1])
        if np.isnan(sums).any():
            sums, counts = np.nansum(days, axis=-1, dtype=float), (~np.isnan(days)).sum(axis=-1)
        mean = sums / np.where(counts >= length - _MOST_MISSING_DAYS, counts, np.nan)
        means.append(mean * length if total else mean)
    return np.stack(means, axis=-1)
