import sys
from importlib import metadata

import numpy as np
import pytest

import kit


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("brussels", "1976-01-01", "2005-12-31"),
        ("Champion", "1982-01-01", "2018-12-31"),
        ("tunis", "1979-01-01", "2002-05-31"),
    ],
)
def test_stations_hold_every_day(name, first, last):
    weather = kit.datasets.station(name)
    days = np.arange(np.datetime64(first), np.datetime64(last) + np.timedelta64(1, "D"))
    np.testing.assert_array_equal(weather.index, days)
    assert weather.columns.tolist() == ["tasmin", "tasmax", "pr", "pet"]
    assert "aquacrop" not in sys.modules


def test_model_runs_and_flows():
    run = kit.datasets.suffolk_model("MIROC6", "ssp585")
    assert run.index.is_monotonic_increasing
    assert (run.index[0].year, run.index[-1].year) == (2020, 2099)
    assert kit.datasets.delaware_flows().columns[0] == "01434000"
    with pytest.raises(kit.InputError, match="'brussels', 'champion', 'tunis'"):
        kit.datasets.station("paris")


def test_the_answer_key_undoes_the_planted_breaks():
    network = kit.datasets.training_network(seed=4)
    for name in network.truth:
        table = network.weather[name].to_pandas().copy()
        for row in network.breaks[network.breaks["variable"] == name].itertuples():
            before = table.index < row.date
            if name in ("pr", "pet"):
                table.loc[before, row.station] *= row.correction
            else:
                table.loc[before, row.station] += row.correction
        assert np.nanmax(abs(table - network.truth[name].to_pandas())) < 0.011
        assert table.notna().all().sum() == 4
    assert "Simulated" in repr(network)


def test_champions_ungauged_winters_are_gaps_and_no_rain_is_lost():
    rain = kit.datasets.station("champion")["pr"]
    file = metadata.distribution("aquacrop").locate_file("aquacrop/data/champion_climate.txt")
    assert rain.sum() == pytest.approx(np.loadtxt(file, skiprows=1)[:, 5].sum())
    winters = rain[rain.index.month <= 3].resample("YS").sum(min_count=1)
    assert winters.index.year[winters.isna()].tolist() == [1982, 1983, 1984, 1985, 2014, 2016]
    assert winters.min() > 0
