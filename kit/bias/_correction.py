"""A fitted correction: applying it, looking into it, saving it."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from kit.bias._curves import CENTILES
from kit.bias._parameters import (
    CLASSES,
    DIMENSIONS,
    MODELLED,
    OBSERVED,
    SOURCES,
    Fitted,
    Parameters,
    Physics,
    Settings,
    blank_parameters,
)
from kit.bias._records import Pairing, checked_seasons, in_form_of, labels
from kit.bias._runs import METHODS, classify_run, correct_run
from kit.core.display import Result
from kit.core.errors import InputError, check_choice, check_integer
from kit.core.saving import (
    PathLike,
    check_header,
    format_header,
    reading_saved,
)
from kit.core.seasons import season_index
from kit.core.weather import WeatherLike
from kit.io import load_netcdf, write_groups

_KIND, _VERSION = "bias correction", 3
_PHYSICS = ("lower", "upper", "is_amount")


@dataclass(frozen=True, repr=False, eq=False)
class Correction(Result):
    """A quantile-quantile correction, from `fit` or `load`.

    If it was fitted on several models, its tables and arrays have a `model` level or dimension.
    """

    _fits: tuple[Fitted, ...]
    _by_model: bool = False

    @property
    def variables(self) -> tuple[str, ...]:
        """The variables that it corrects."""
        return self._fits[0].physics.variables

    @property
    def classes(self) -> int:
        """4 if it is conditional on weather classes, 1 if it is plain."""
        return CLASSES if self._fits[0].parameters.has_classes else 1

    @property
    def seasons(self) -> dict[str, list[int]]:
        """The months of each season."""
        return {name: list(months) for name, months in self._fits[0].settings.seasons.items()}

    @property
    def summary(self) -> pd.DataFrame:
        """By site and season: the days used, the variance on each axis, the classes fitted."""
        if not self._by_model:
            return _summarise(self._fits[0])
        return pd.concat({x.settings.model: _summarise(x) for x in self._fits}, names=["model"])

    @property
    def missing(self) -> pd.DataFrame:
        """Each site, season and variable without reference data. It comes out missing."""
        if not self._by_model:
            return _list_missing(self._fits[0])
        tables = {fitted.settings.model: _list_missing(fitted) for fitted in self._fits}
        return pd.concat(tables, names=["model"]).reset_index("model").reset_index(drop=True)

    @property
    def curves(self) -> xr.Dataset:
        """The `observed` and `modelled` centiles by site, season, weather class and variable.

        Centiles 0 and 100 are the extremes. Class 0 is the whole season: plain mapping.
        """
        dims = ("season", "source", "weather_class", "variable", "centile")
        curves = self._on_sites(lambda learnt: learnt.curves[..., :CENTILES], dims)
        numbers = {dim: np.arange(curves.sizes[dim]) for dim in ("weather_class", "centile")}
        return curves.assign_coords(numbers | {"source": list(SOURCES)}).to_dataset("source")

    @property
    def axes(self) -> xr.DataArray:
        """The weight of each reduced variable in PC1 and PC2, by site and season."""
        self._need_classes()
        axes = self._on_sites(lambda learnt: learnt.axes, ("season", "variable", "component"))
        return axes.assign_coords(component=["PC1", "PC2"])

    def apply(
        self,
        future: WeatherLike,
        *,
        method: str | None = None,
        window: int = 30,
        daily: bool = False,
        seed: int = 0,
    ) -> Any:
        """Correct a run of the model, past or future.

        Parameters
        ----------
        future : Dataset or DataFrame
            Daily weather on the model's cells or stations. Along any further dimension, such as
            `member` or `scenario`, each run is corrected in turn. Each `model` takes its own fit.
        method : {"keep_mean", "mapping", "delta", "multivariate"}, optional
            "mapping" is Déqué's (2009), which stretches the model's change along with its errors.
            "delta" is quantile delta mapping (Cannon et al. 2015), which keeps the change in each
            quantile: ``Fo⁻¹(τ) + x − Fm⁻¹(τ)``, or ``Fo⁻¹(τ) · x / Fm⁻¹(τ)`` for amounts, τ being
            the rank of x in its own climate. "keep_mean", the default, then shifts each year, or
            scales its amounts, so that the change in the mean between any two periods is the
            model's. "multivariate" also reorders the days so that the variables depend on one
            another as observed, as MBCn does (Cannon 2018). A "published" fit, and one saved in
            format version 1 or 2, is applied by "mapping" unless a method is named.
        window : int
            How many years around a day make up its climate. "mapping" has no use for it.
        daily : bool
            Aggregate sub-daily input to days. Implied if the fit did so.
        seed : int
            Settles the ranks of tied values, such as which of a model's dry days become wet.

        Returns
        -------
        Dataset or DataFrame
            The type, names, calendar and shape of `future`, in the kit's units, and lazy if it
            is. If the observations have sites of their own, it comes on those sites, and is also
            lazy if they take it past 200 MB.
        """
        if method is not None:
            check_choice("method", method, METHODS)
        window = check_integer("window", window, at_least=1)
        return correct_run(self._fits, future, method=method, window=window, daily=daily, seed=seed)

    def classify(self, weather: WeatherLike, *, source: str = "modelled") -> Any:
        """Give each day's `PC1`, `PC2` and `weather_class`, for "modelled" or "observed" weather.

        Classes 1 and 2 have a low PC1, and 1 and 3 a low PC2. A day that lacks a variable has
        class 0, and is corrected by plain mapping.
        """
        self._need_classes()
        position = SOURCES.index(check_choice("source", source, SOURCES))
        places, given = classify_run(self._fits, weather, position)
        form = in_form_of(weather, places, given._replace(names={str(x): x for x in places}))
        if isinstance(form, pd.DataFrame):
            form.attrs = {}
        return form

    def frequencies(self, weather: WeatherLike, *, source: str = "modelled") -> pd.DataFrame:
        """Count the share (%) of each weather class by season, all sites together.

        It is 25% over the reference period, and free to change in any other.
        """
        self._need_classes()
        position = SOURCES.index(check_choice("source", source, SOURCES))
        places, _ = classify_run(self._fits, weather, position)
        classes = places["weather_class"]
        numbers = xr.DataArray(np.arange(1, CLASSES + 1), dims="class")
        daily = (classes == numbers).sum([dim for dim in classes.dims if dim != "time"])
        counts = pd.DataFrame(daily.transpose("time", "class").to_numpy(), columns=numbers.values)
        season = season_index(places.indexes["time"].month, self.seasons)
        counts = counts.groupby(season).sum().reindex(range(len(self.seasons)))
        shares = 100 * counts.div(counts.sum(axis="columns"), axis="index")
        return shares.set_axis(list(self.seasons)).rename_axis(index="season", columns="class")

    def save(self, path: PathLike, *, made_from: str = "") -> None:
        """Write a NetCDF file, which `kit.bias.load` reads. `made_from` is noted inside it."""
        models = len(self._fits) if self._by_model else 0
        header = format_header(_KIND, _VERSION) | {"models": models, "made_from": made_from}
        groups = {"": xr.Dataset(attrs=header)}
        for group, (parameters, pairing, physics, settings) in enumerate(self._fits):
            arrays = zip(DIMENSIONS.items(), parameters, strict=True)
            groups[str(group)] = xr.Dataset(
                {name: (dims, values) for (name, dims), values in arrays if values.size}
                | {name: (("variable",), getattr(physics, name)) for name in _PHYSICS},
                {"variable": list(physics.variables), "season": list(settings.seasons)},
                {"settings": json.dumps(settings._asdict())},
            )
            for name, layout in pairing._asdict().items():
                groups[f"{group}/{name}"] = layout.to_dataset(name="model_cell")
        write_groups(groups, path)

    def _need_classes(self) -> None:
        if self.classes == 1:
            raise InputError("Plain mapping has no weather classes. Fit with classes=4.")

    def _on_sites(
        self, pick: Callable[[Parameters], np.ndarray], dims: tuple[str, ...]
    ) -> xr.DataArray:
        sites, parts = self._fits[0].pairing.sites, [pick(x.parameters) for x in self._fits]
        coords = {**sites.coords, "season": list(self.seasons), "variable": list(self.variables)}
        values = parts[0].reshape(*sites.shape, *parts[0].shape[1:]).view()
        dims = (*map(str, sites.dims), *dims)
        if self._by_model:
            values, dims = np.stack(parts).reshape(-1, *values.shape), ("model", *dims)
            coords["model"] = [fitted.settings.model for fitted in self._fits]
        values.flags.writeable = False
        return xr.DataArray(values, coords, dims)

    def _describe(self) -> tuple[str, Mapping[str, object]]:
        kind = "Plain quantile mapping" if self.classes == 1 else "Mapping in 4 weather classes"
        pairs = self._fits[0].pairing.sites
        sites, cells = pairs.size, len(np.unique(pairs))
        parts: dict[str, object] = {
            (
                f"Reference of {x.settings.model}" if self._by_model else "Reference"
            ): "observed {}, modelled {}".format(*x.settings.years)
            for x in self._fits
        }
        if sites > 1:
            parts["Sites"] = f"{sites}, on {cells} of the model's"
        parts["Summary"] = self.summary
        if len(missing := self.missing):
            parts["Without data"] = missing
        return f"{kind}: {', '.join(self.variables)}", parts


def load(path: PathLike) -> Correction:
    """Read a correction written by `Correction.save`, in this release or an earlier one."""
    with reading_saved(path, _KIND):
        header = load_netcdf(path).attrs
        version = check_header(header, path, _KIND, _VERSION)
        models = int(header.get("models", 0))
        groups = [f"/{group}" for group in range(max(models, 1))] if "models" in header else [""]
        return Correction(tuple(_read_fit(path, group, version) for group in groups), models > 0)


def _read_fit(path: PathLike, group: str, version: int) -> Fitted:
    content = load_netcdf(path, group=group or None, mask_and_scale=False)
    content = content if version == _VERSION else _upgraded(content)
    layouts = [load_netcdf(path, group=f"{group}/{x}")["model_cell"] for x in Pairing._fields]
    settings = Settings(**json.loads(content.attrs["settings"]))
    variables = tuple(content["variable"].to_numpy().tolist())
    physics = Physics(variables, *(content[name].to_numpy() for name in _PHYSICS))
    classes = CLASSES if content.sizes["weather_class"] > 1 else 1
    # Empty arrays are not written, so a blank fit tells their shapes.
    blank = blank_parameters(1, classes, content.sizes.get("day", 0), settings, np.dtype(float))
    arrays = [
        content[name].to_numpy() if model.size else model.repeat(layouts[0].size, axis=0)
        for name, model in zip(DIMENSIONS, blank, strict=True)
    ]
    fitted = Fitted(Parameters(*arrays), Pairing(*layouts), physics, settings)
    _check_whole(fitted, blank)
    return fitted


def _upgraded(content: xr.Dataset) -> xr.Dataset:
    """A fit of format version 1, which was always "published", or of version 2.

    Both were applied by mapping. They lack the monthly means, so each month takes its season's,
    from the centiles with exponential tails in place of the two extremes.
    """
    settings: dict[str, Any] = {"method": "published", "model": "", "default": "mapping"}
    settings |= json.loads(content.attrs["settings"])
    inner = content["curves"].to_numpy()[:, :, :, 0, :, 1 : CENTILES - 1].astype(float)
    ends, steps = inner[..., [0, -1]], inner[..., [0, -1]] - inner[..., [1, -2]]
    means = (inner.sum(axis=-1) + (ends / 2 + steps / np.log(2)).sum(axis=-1)) / (CENTILES - 1)
    monthly = np.moveaxis(means[:, season_index(range(1, 13), settings["seasons"])], 1, -1)
    content = content.assign(monthly=(DIMENSIONS["monthly"], monthly))
    return content.assign_attrs(settings=json.dumps(settings))


def _summarise(fit: Fitted) -> pd.DataFrame:
    """One row for each site and season. Variables that a site lacks are left out of the counts."""
    parameters, sites, days = fit.parameters, fit.pairing.sites, fit.parameters.days
    seasons, min_days = list(fit.settings.seasons), fit.settings.min_days
    fitted = days[:, :, :, 0].min(axis=2) > 0
    fewest = np.where(fitted[:, :, None, None], days, np.iinfo(days.dtype).max).min(axis=-1)
    fewest = np.where(fitted.any(axis=-1)[:, :, None, None], fewest, 0)
    columns = {
        "observed days": fewest[:, :, OBSERVED, 0],
        "modelled days": fewest[:, :, MODELLED, 0],
    }
    if days.shape[3] > 1:
        columns |= {
            "PC1 (%)": 100 * parameters.explained[..., 0],
            "PC2 (%)": 100 * parameters.explained[..., 1],
            "classes fitted": (fewest[:, :, :, 1:].min(axis=2) >= min_days).sum(axis=-1),
        }
    index = pd.MultiIndex.from_product(
        [labels(sites, np.arange(sites.size)), seasons], names=["site", "season"]
    )
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return table if sites.ndim else table.droplevel("site")


def _list_missing(fit: Fitted) -> pd.DataFrame:
    empty = fit.parameters.days[:, :, :, 0] == 0
    site, season, variable = np.nonzero(empty.any(axis=2))
    lacking = empty[site, season, :, variable] @ [1, 2]
    return pd.DataFrame(
        {
            "site": labels(fit.pairing.sites, site),
            "season": np.array(list(fit.settings.seasons))[season],
            "variable": np.array(fit.physics.variables)[variable],
            "absent from": np.array(["", "observed", "modelled", "both"])[lacking],
        }
    )


def _check_whole(fitted: Fitted, blank: Parameters) -> None:
    """Damage must show on loading, and not in the middle of a run."""
    parameters, (sites, cells), physics, settings = fitted
    pairs = [settings.years, *(settings.units[name] for name in physics.variables)]
    is_whole = (
        all(
            found.shape == (sites.size, *model.shape[1:]) and found.dtype.kind == model.dtype.kind
            for found, model in zip(parameters, blank, strict=True)
        )
        and all(isinstance(pair, list) and [*map(type, pair)] == [str, str] for pair in pairs)
        and checked_seasons(settings.seasons) == settings.seasons
        and sites.dtype.kind == "i"
        and 0 <= sites.min() <= sites.max() < cells.size
        and physics.is_amount.dtype == bool
        and (physics.lower < physics.upper).all()
        and settings.min_days > 0
        and settings.default in METHODS
    )
    if not is_whole:
        raise ValueError("its parts do not fit together")
