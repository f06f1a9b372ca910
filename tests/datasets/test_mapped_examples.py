import numpy as np
import pytest

import kit


def test_rain_gauges_come_from_a_file_that_has_enough_of_them(tmp_path):
    simulated = kit.datasets.rain_gauges()
    network = simulated[:400, :9].to_dataset()
    network["alt"] = network["alt"].where(np.arange(9) > 1)
    kit.io.write_netcdf(network, file := tmp_path / "gauges.nc")
    np.testing.assert_allclose(kit.datasets.rain_gauges(file, altitude=False), network["pr"], 1e-6)
    with pytest.raises(kit.InputError, match=r"8 or more gauges with lat, lon, alt .* has 7"):
        kit.datasets.rain_gauges(file)


def test_the_training_region_has_the_relief_that_it_states():
    gauges, truth = kit.datasets.training_region()
    assert np.polyfit(gauges["alt"], gauges["rain"], 1)[0] == pytest.approx(0.4, abs=0.12)
    assert gauges["alt"].mean() < truth["alt"].mean()
    at_gauges = truth["rain"].to_series()[list(zip(gauges["y"], gauges["x"], strict=True))]
    assert np.std(gauges["rain"] - at_gauges.to_numpy()) == pytest.approx(25, rel=0.25)
