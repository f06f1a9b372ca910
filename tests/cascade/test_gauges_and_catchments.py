import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.cascade import at_gauges, catchment_mean, compare, downscale
from tests.cascade.grids import monthly

FINE = downscale(monthly([[1, 2], [3, 4]]), 0.9, 0.13, levels=1, members=2)
PLACES = pd.DataFrame({"lat": [45.1, 49.9, 47.0], "lon": [9.9, 5.1, 6.0]}, ["01", "02", "03"])
NORTH_WEST = [(5, 47.5), (7.5, 47.5), (7.5, 50), (5, 50)]


def test_gauges_take_their_own_pixel_whichever_way_the_grid_runs():
    expected = FINE.to_numpy()[:, [0, 5, 2], [5, 0, 1]]
    for grid in (FINE, FINE[:, ::-1], FINE.assign_coords(lon=FINE["lon"] + 360)):
        rain = at_gauges(grid, PLACES)
        assert rain.dims == ("time", "station", "member")
        np.testing.assert_array_equal(rain, expected)


def test_refinement_keeps_the_mean_and_is_shared_until_gauges_part():
    days = pd.date_range("2000", periods=40_000)
    flat = xr.DataArray(np.ones((len(days), 2, 2)), {"time": days, "y": [0, 1], "x": [0, 1]})
    places = pd.DataFrame({"y": 0.0, "x": [0, 0.01, 0.1, 0.4]})
    rain = at_gauges(flat, places, levels=2, alpha=2, c1=0.1).to_numpy()
    assert rain.mean() == pytest.approx(1, abs=0.01)
    # Each level that two gauges share multiplies their cross moment by 3^K(2).
    np.testing.assert_allclose(
        rain[:, 0] @ rain / len(days), 3 ** (0.2 * np.array([2, 2, 1, 0])), 0.03
    )


def test_a_member_keeps_its_refinement_when_selected():
    together, alone = (at_gauges(grid, PLACES, levels=3) for grid in (FINE, FINE.sel(member=1)))
    np.testing.assert_array_equal(together.sel(member=1), alone)


def test_gauges_off_the_grid_are_named():
    with pytest.raises(kit.InputError, match="stations 02 are not on the grid"):
        at_gauges(FINE, PLACES.assign(lat=[46, 51, 46]))


def test_comparison_gives_the_statistics_of_pandas():
    rain = at_gauges(FINE, PLACES)
    observed = rain.sel(member=1).to_pandas()
    observed.index -= pd.DateOffset(years=3)
    observed.loc[pd.Timestamp("1997-07-01")] = 99  # another month
    observed.iloc[4, 0] = np.nan
    result, may = compare(rain, observed), observed[:-1].astype(float)
    expected = [may.max(axis=1), may.std(axis=1), may.quantile(0.75, axis=1)]
    np.testing.assert_allclose(result.observed[["maximum", "deviation", "q75"]].T, expected)
    np.testing.assert_allclose(result.simulated["q50"], rain.compute().median("station"))
    assert compare(FINE, observed).summary.loc["mean", "simulated"] == pytest.approx(2.5)
    with pytest.raises(kit.InputError, match="no value in the months 5"):
        compare(rain, observed[-1:])


def test_a_catchment_is_weighted_by_area_and_stays_lazy():
    mean = catchment_mean(FINE, NORTH_WEST)
    areas = np.cos(np.radians(FINE["lat"][3:].to_numpy()))
    assert mean.chunks is not None
    np.testing.assert_allclose(mean, np.average(FINE[:, 3:, :3].mean("lon"), 1, areas), rtol=1e-5)


def test_outlines_masks_holes_and_missing_pixels():
    grid = xr.DataArray([[1, 2, 3], [4, 50, 6], [7, 8, np.nan]], {"y": [0, 1, 2], "x": [0, 1, 2]})
    square = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    ring = {"type": "Polygon", "coordinates": [1 + 1.4 * square, 1 + 0.4 * square]}
    outlines = {
        "ring": {"type": "Feature", "geometry": ring},
        "triangle": [(-0.4, -0.4), (1.6, -0.4), (-0.4, 1.6)],
        "mask": grid > 7,
    }
    means = catchment_mean(grid, outlines).to_series().to_dict()
    assert means == pytest.approx({"ring": 31 / 7, "triangle": 7 / 3, "mask": 29})


def test_doubtful_and_bad_outlines():
    with pytest.warns(kit.DataWarning, match="beyond the grid"):
        catchment_mean(FINE, [(0, 46), (8, 46), (8, 49)])
    with pytest.raises(kit.InputError, match=r"Corners are \(lon, lat\)"):
        catchment_mean(FINE, np.fliplr(NORTH_WEST))
    for outline in ("Doubs", [(5, 46)], {"type": "Point", "coordinates": [5, 46]}):
        with pytest.raises(kit.InputError, match="three or more"):
            catchment_mean(FINE, outline)


def test_any_spelling_of_the_axes_and_either_convention_of_longitude():
    west = FINE.assign_coords(lon=FINE["lon"] + 340).rename(lon="Longitude", time="valid_time")
    outline = [(lon - 20, lat) for lon, lat in NORTH_WEST]
    places = pd.DataFrame({"LATITUDE": PLACES["lat"], "long": PLACES["lon"] - 20})
    np.testing.assert_array_equal(catchment_mean(west, outline), catchment_mean(FINE, NORTH_WEST))
    np.testing.assert_array_equal(at_gauges(west, places), at_gauges(FINE, PLACES))
