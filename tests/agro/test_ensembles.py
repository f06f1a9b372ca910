import dask
import dask.array
import numpy as np
import pytest
import xarray as xr

import kit
from kit import agro
from kit.agro import _blocks, _indicators
from kit.core.parallel import using_cores


def lazily(ensemble, made, size=40):
    """As a generator gives it: one task makes all the variables of some members."""

    def make(first):
        made.append(first)
        return {name: x.to_numpy()[:, first : first + size] for name, x in ensemble.items()}

    tasks = [dask.delayed(make)(first) for first in range(0, ensemble.sizes["member"], size)]
    shape = ensemble.sizes["time"], size
    blocks = {
        name: [dask.array.from_delayed(task[name], shape, "float32") for task in tasks]
        for name in ensemble
    }
    lazy = ensemble.copy(data={name: dask.array.hstack(x) for name, x in blocks.items()})
    return lazy.assign_attrs(lat=50.8)


def test_each_member_is_made_once_for_all_indicators_and_soils(ensemble):
    made = []
    result = agro.indicators(lazily(ensemble, made), capacity=[45, 180])
    assert sorted(made) == list(range(0, 240, 40))
    xr.testing.assert_identical(result, agro.indicators(ensemble, capacity=[45, 180]))


def test_a_large_ensemble_takes_a_second_pass_for_the_frost_decile(ensemble, monkeypatch):
    monkeypatch.setattr(_indicators, "_MOST_KEPT_BYTES", 1000)
    made = []
    result = agro.indicators(lazily(ensemble, made), ["De01", "Pr13"])
    assert len(made) == 12
    xr.testing.assert_identical(result, agro.indicators(ensemble, ["De01", "Pr13"]))


def test_a_quantile_date_may_open_a_window(ensemble):
    mowing = agro.QuantileDate(agro.indicator("Pr03").rule, 0.5)
    codes = {"rain": agro.Sum("pr", agro.Window(mowing, mowing + 9)), "mowing": "Pr03"}
    result = agro.indicators(ensemble.chunk(member=100), codes).sel(year=1983)
    day = round(float(result["mowing"].median()))
    expected = ensemble["pr"].isel(time=slice(day - 1, day + 9)).sum("time")
    np.testing.assert_allclose(result["rain"], expected, rtol=1e-5)


@pytest.mark.parametrize(
    "chunks", [{}, {"member": 70}, {"time": 500}, {"station": 1, "member": 90}]
)
def test_stations_keep_their_own_frost_dates_in_any_layout(ensemble, chunks):
    colder = ensemble.assign(tasmin=ensemble["tasmin"] - 4)
    network = xr.concat([ensemble, colder], "station").transpose("member", "station", "time")
    result = agro.indicators(network.chunk(chunks) if chunks else network, ["De01", "Pr10"])
    assert result["De01"].dims == ("year", "station", "member")
    for position, alone in enumerate([ensemble, colder]):
        expected = agro.indicators(alone, ["De01", "Pr10"])
        xr.testing.assert_equal(result.isel(station=position), expected)


def test_partial_years_and_lazy_observations(ensemble, brussels):
    cut = ensemble.sel(time=slice("1983-08-01", "1986-11-15"))
    result = agro.indicators(cut.chunk(member=60), ["De02"])
    assert result["De02"].isnull().all("member").values.tolist() == [True, False, False, True]
    xr.testing.assert_identical(result, agro.indicators(cut, ["De02"]))
    observed = xr.Dataset.from_dataframe(brussels)
    xr.testing.assert_identical(
        agro.indicators(observed.chunk(time=999)), agro.indicators(observed)
    )


def test_threads_change_nothing(ensemble, monkeypatch):
    expected = agro.indicators(ensemble)
    monkeypatch.setattr(_blocks, "_VALUES_PER_THREAD", 1)
    with using_cores(5):  # more threads than years
        xr.testing.assert_identical(agro.indicators(ensemble), expected)


def test_a_gap_in_one_member_is_not_a_date_that_never_comes(ensemble):
    holed = ensemble.isel(member=slice(3)).copy(deep=True)
    holed["tasmin"][50, 1] = np.nan
    dates = agro.indicators(holed, "Pr03")["Pr03"]
    others = dates.sel(year=1983).to_numpy()[[0, 2]]
    found = agro.statistics(dates).loc[1983]
    assert found[["50%", "mean"]].tolist() == pytest.approx([others.mean()] * 2)
    halfway = int(agro.indicators(ensemble, "Pr03")["Pr03"].sel(year=1983).median())
    cut = agro.indicators(ensemble.isel(time=slice(halfway)), "Pr03")
    assert 0 < cut["Pr03"].isnull().mean() < 1


def test_a_reference_from_other_years_is_doubted(ensemble, brussels):
    reference = agro.indicators(ensemble, "De02")
    with pytest.warns(kit.DataWarning, match="shares no year"):
        result = agro.indicators(brussels.loc["1981":"1982"], "De02", reference=reference)
    assert result["De02"].isnull().all()
