"""Small networks: a break is corrected only where it can be proven and placed."""

import numpy as np
import pandas as pd
import pytest

import kit
from kit.core.errors import collecting_warnings
from kit.homogeneity import homogenise
from tests.homogeneity.networks import annual_errors, shifted, simulated, small_network

TX = simulated(stations=3, years=24)
FIRST, SECOND, THIRD = TX.columns


def quietly(table, variable="Tx"):
    with collecting_warnings():
        return homogenise(table, variable, variance=False)


def test_a_break_that_both_neighbours_show_is_corrected():
    (found,) = quietly(shifted(TX, FIRST, "1992-05-01", 1.0)).breaks.itertuples()
    assert (found.station, found.correction) == (FIRST, pytest.approx(1.0, abs=0.15))


def test_two_stations_that_change_together_are_not_laid_on_the_third():
    table = shifted(shifted(TX, FIRST, "1992-05-01", 2.5), SECOND, "1992-05-01", 2.5)
    with collecting_warnings() as said:
        result = homogenise(table, "Tx", variance=False)
    assert result.values[THIRD].equals(TX[THIRD])
    (left,) = result.uncorrected.itertuples()
    assert left.why == "not pinned"
    assert abs(left.date - pd.Timestamp("1992-05-01")).days < 60
    assert any("was not corrected" in str(message) for message in said)


@pytest.mark.parametrize("seed", [0, 8, 20, 32, 47])
def test_a_failing_station_does_not_move_a_sound_one(germany, seed):
    truth, _, failing = small_network(germany["tasmin"].to_pandas(), seed)
    cleaned = quietly(failing, "Tn").values
    assert (cleaned - truth).iloc[:, 0].abs().max() < 0.5
    assert annual_errors(cleaned, truth)[0] <= annual_errors(failing, truth)[0]


def test_zambia_gets_no_correction_that_may_be_nil_and_no_regional_change(reference):
    raw = kit.io.read_stations(reference / "world/zambia.csv.gz")["tasmin"].to_pandas()
    result = quietly(kit.quality.flag(raw, "Tn").remove(), "Tn")
    plain = result.breaks.query("kind == 'mean' and amplitude == 0")
    assert len(plain) > 3
    assert (plain["correction_low"] * plain["correction_high"] > 0).all()
    anomalies = result.values - result.values.groupby(raw.index.month).transform("mean")
    change = anomalies["2019":"2022"].mean() - anomalies["2009":"2013"].mean()
    assert np.abs(change).max() < 0.8  # as in the raw records
