"""The generator's projections, judged on years and trends that the fit was not told of."""

import warnings
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

import kit
from benchmarks._measuring import Measure
from kit.core.places import distance_km
from tests import reference

DATES = {"Pr03": "early mowing", "Ge01": "last frost"}


def run() -> Iterator[Measure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", kit.DataWarning)
        yield from hindcasts()
        yield from world_hindcasts()
        yield from high_scenario()
        yield from seasonal_shape()
        yield from seasonal_rain()
        yield from neighbours()


def long_records() -> dict[str, pd.DataFrame]:
    rows = pd.read_csv(reference.folder() / "long" / "daily.csv.gz", index_col="date")
    rows.index = pd.to_datetime(rows.index)
    places = pd.read_csv(reference.folder() / "long" / "stations.csv", index_col="station")
    return {name: _located(own, places.loc[name, "lat"]) for name, own in rows.groupby("station")}


def other_records() -> dict[str, pd.DataFrame]:
    """Three Canadian stations, Paris and Montpellier."""
    root = reference.folder()
    canada = xr.load_dataset(root / "models" / "ahccd_1950-2013.nc")
    canada = canada.convert_calendar("standard", use_cftime=False)
    sites = {str(name): canada.sel(location=name) for name in canada["location"].to_numpy()}
    paris = kit.io.read_stations(root / "meteofrance" / "Q_75_previous-1950-2024_RR-T-Vent.csv.gz")
    sites["Paris"] = paris.sel(station="75114001")
    files = [root / "montpellier" / f"{name}_Montpellier.txt" for name in ("TX", "RR")]
    sites["Montpellier"] = kit.io.read_stations(files).isel(station=0)
    sites["Montpellier"]["lat"] = 43.6
    return {name: _located(site.to_dataframe(), site["lat"]) for name, site in sites.items()}


def _located(weather: pd.DataFrame, latitude: float) -> pd.DataFrame:
    table = weather[["tasmax", "pr"]].asfreq("D")
    table.attrs = {"lat": float(latitude)}
    return table


def hindcasts() -> Iterator[Measure]:
    """Thirty years fitted, and the average of the next twenty judged."""
    for group, records in (("Long records", long_records()), ("Others", other_records())):
        for label, scenario, most in (("trend", None, 0.4), ("scenario", "ssp245", 0.25)):
            tables = [kit.generator.hindcast(w, scenario=scenario) for w in records.values()]
            for statistic, cases in pd.concat(tables).groupby("statistic"):
                title, unit = f"{group}, {label}, {statistic}", cases["unit"].iloc[0]
                is_target = (group, statistic) == ("Long records", "mean Tx")
                bounds = {"at_least": 70, "at_most": 92} if is_target else {}
                if (group, statistic) == ("Long records", "hot days"):
                    bounds = {"at_least": 68}
                inside, bias = 100 * cases["inside"].mean(), cases["median"] - cases["observed"]
                detail = f"{len(cases)} cases, bias {bias.mean():+.2f} {unit}"
                yield Measure(f"{title}: inside the 80% fan", inside, "%", **bounds, detail=detail)
                yield Measure(
                    f"{title}: CRPS", cases["crps"].mean(), unit, most if is_target else None
                )


def world_hindcasts() -> Iterator[Measure]:
    """The same at the stations of other climates, with the onset where rains have a season."""
    stations = reference.world()
    for label, scenario in (("trend", None), ("scenario", "ssp245")):
        tables = []
        for weather in stations.values():
            with suppress(kit.InputError):  # Msekera has too many gaps
                table = kit.generator.hindcast(weather, scenario=scenario)
                tables += [table, _onsets(weather, table.loc["yearly rain"], scenario)]
        cases = pd.concat(tables)
        for statistic, own in cases.groupby(level=0):
            detail = f"{len(own)} cases, bias {(own['median'] - own['observed']).mean():+.2f}"
            title = f"World, {label}, {statistic}: inside the 80% fan"
            yield Measure(title, 100 * own["inside"].mean(), "%", detail=detail)
        inside = cases.loc[["yearly rain", "mean Tx", "onset"], "inside"]
        title, detail = f"World, {label}, rain, Tx and onset together", f"{len(inside)} cases"
        yield Measure(title, 100 * inside.mean(), "%", at_least=68, at_most=92, detail=detail)


def _onsets(weather: xr.Dataset, cases: pd.DataFrame, scenario: str | None) -> pd.DataFrame | None:
    """The mean onset of the unseen years that have one, for each case of a hindcast."""
    rows = {}
    for first, (start, end) in cases[["test_from", "test_until"]].iterrows():
        model = kit.generator.fit(weather.sel(time=slice(str(first), str(start - 1))))
        ensemble = model.simulate(1000, end, scenario=scenario, start=start, progress=False)
        try:
            members = kit.agro.indicators(ensemble, "onset")
        except kit.InputError:  # no rainy season
            return None
        unseen = weather.sel(time=slice(str(start), str(end)))
        observed = kit.agro.indicators(unseen, "onset", reference=members)["onset"].dropna("year")
        means = members["onset"].sel(year=observed["year"]).mean("year")
        (low, median, high), seen = np.nanquantile(means, [0.1, 0.5, 0.9]), float(observed.mean())
        rows["onset", first] = {"observed": seen, "median": median, "inside": low <= seen <= high}
    return pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(rows))


def high_scenario() -> Iterator[Measure]:
    """The members' mean gain from 2000 to 2080 under SSP5-8.5, from whole and short records."""
    stations = {k: w.drop_vars("pr") for k, w in reference.world().items() if len(w) > 1}
    cuts = {
        f"{name} from {year}": weather.sel(time=slice(str(year), str(year + 18)))
        for name, weather in stations.items()
        for year in np.unique(weather["time"].dt.year)[:-18:10]
    }
    for label, records in (("whole records", stations), ("19 years", cuts)):
        gains = {name: _monthly_gains(weather) for name, weather in records.items()}
        apart = {k: np.ptp(x.mean()) for k, x in gains.items()}
        months = {k: np.ptp(x, axis=0).max() for k, x in gains.items()}
        for what, gaps, most in (("Tn and Tx", apart, 2), ("months", months, 3)):
            worst = max(gaps, key=gaps.get)
            title, detail = f"SSP5-8.5, {label}: {what} part by", f"at {worst}, of {len(gaps)}"
            yield Measure(title, gaps[worst], "°C", most, detail=detail)


def _monthly_gains(weather: xr.Dataset) -> pd.DataFrame:
    ensemble = kit.generator.fit(weather).simulate(64, 2089, scenario="ssp585", start=1990)
    means = ensemble.mean("member").to_dataframe().filter(like="tas")
    early, late = (means.loc[str(year - 10) : str(year + 9)] for year in (2000, 2080))
    return late.groupby(late.index.month).mean() - early.groupby(early.index.month).mean()


def seasonal_shape() -> Iterator[Measure]:
    """Monthly Tx about its yearly mean, over 20 years that start 30 after the fit does."""
    ours, normals = [], []
    for weather in long_records().values():
        tx = weather["tasmax"]
        for first in range(tx.index[0].year, tx.index[-1].year - 48, 7):
            seen, unseen = (tx.loc[str(year) : str(year + 19)] for year in (first, first + 30))
            ensemble = kit.generator.fit(seen).simulate(64, first + 49, progress=False)
            simulated = ensemble["tasmax"].mean("member").to_series().loc[unseen.index]
            ours.append(np.sqrt(((_shape(simulated) - _shape(unseen)) ** 2).mean()))
            normals.append(np.sqrt(((_shape(seen) - _shape(unseen)) ** 2).mean()))
    detail = f"{len(ours)} cases, worst {max(np.divide(ours, normals)):.2f}"
    ratio = np.mean(ours) / np.mean(normals)
    yield Measure("Error of the seasonal shape / that of normals", ratio, "×", 1.1, detail=detail)


def seasonal_rain() -> Iterator[Measure]:
    """Thirty real years in random order are steady. A trend is then planted in them."""
    germany, random = reference.germany()["pr"], np.random.default_rng(0)
    days = pd.date_range("1981", "2010-12-31")
    decades = (np.arange(len(days)) - len(days) / 2) / 3652.5
    planted = np.select([days.month % 12 < 3, days.month.isin([6, 7, 8])], [0.35, -0.2])
    steady, changed = [], []
    for position in range(0, 53, 2):
        rain = germany.isel(station=position).to_pandas()
        years = [rain.loc[str(year)].to_numpy() for year in 1979 + random.permutation(30)]
        rain = pd.Series(np.concatenate(years)[: len(days)], days, name="pr")
        steady.append(_seasonal_trends(rain))
        changed.append(_seasonal_trends(rain * (1 + planted * decades)))
    for season, shares in zip(("winter", "summer"), np.divide(changed, [35, -20]).T, strict=True):
        detail = f"median of {len(shares)} gauges; {(shares > 2 / 3).sum()} keep two thirds"
        title = f"Share kept of a planted {season} rain trend"
        yield Measure(title, np.median(shares), at_least=2 / 3, detail=detail)
    found, detail = np.abs(steady), f"largest {np.abs(steady).max():.1f}"
    yield Measure("Seasonal trend in steady rain", found.mean(), "%/decade", 2, detail=detail)


def neighbours() -> Iterator[Measure]:
    """Each German record cut to 20 years of its own, and its change from 2000 to 2050."""
    germany = reference.germany()[["tasmin", "tasmax"]]
    starts = germany["lat"].copy(data=np.random.default_rng(0).integers(1979, 1990, 53))
    years = germany["time"].dt.year
    network = germany.where((years >= starts) & (years < starts + 20))
    ensemble = kit.generator.fit(network).simulate(96, progress=False)
    changes = kit.agro.change(kit.agro.indicators(ensemble, list(DATES)), 2000, 2050)["change"]
    lat, lon, alt = (germany[key].to_numpy() for key in ("lat", "lon", "alt"))
    near = distance_km(lat[:, None], lon[:, None], lat, lon) < 100
    pairs = np.triu(near & (np.abs(alt[:, None] - alt) < 300), 1)
    for code, name in DATES.items():
        days = changes.loc[code].reindex(germany.indexes["station"]).to_numpy()
        gaps = np.abs(days[:, None] - days)[pairs]
        detail = f"{len(gaps)} pairs, median {np.median(gaps):.1f}"
        title, known = f"Largest gap between neighbours, {name}", 19.7 if code == "Ge01" else None
        yield Measure(title, gaps.max(), "d", 10, known=known, detail=detail)


def _shape(daily: pd.Series) -> pd.Series:
    months = daily.groupby(daily.index.month).mean()
    return months - months.mean()


def _seasonal_trends(rain: pd.Series) -> list[float]:
    """Of winter and summer in the members' mean, in % a decade."""
    ensemble = kit.generator.fit(rain).simulate(128, None, progress=False)
    mean, trends = ensemble["pr"].mean("member").to_series(), []
    for months in ([12, 1, 2], [6, 7, 8]):
        season = mean[mean.index.month.isin(months)]
        years = season.groupby(season.index.year).mean()
        trends.append(1000 * np.polyfit(years.index, years, 1)[0] / years.mean())
    return trends
