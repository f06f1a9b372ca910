import numpy as np
import pandas as pd
import pytest
import shapely

import kit
from kit.spatial import catchment_rain

OUTLINE = [(0, 0), (30, -5), (42, 20), (20, 12), (5, 35)]


def test_weights_are_the_areas_of_voronoi_cells_also_on_days_with_gaps():
    rng = np.random.default_rng(0)
    gauges = pd.DataFrame(rng.uniform(0, 30, (6, 2)), list("abcdef"), ["x", "y"])
    rain = pd.DataFrame(rng.gamma(2, 5, (20, 6)), columns=gauges.index).mask(
        rng.random((20, 6)) < 0.2
    )
    polygon, plain = shapely.Polygon(OUTLINE), []
    for _, day in rain.iterrows():
        points = shapely.multipoints(gauges[day.notna()].to_numpy())
        cells = shapely.voronoi_polygons(points, extend_to=polygon, ordered=True).geoms
        plain.append(np.average(day.dropna(), weights=[(x & polygon).area for x in cells]))
    np.testing.assert_allclose(catchment_rain(gauges, rain, OUTLINE), plain, rtol=0.01)


def test_corners_in_the_wrong_order_are_refused():
    gauges = pd.DataFrame({"lon": [3.0, 3.4], "lat": [45.0, 45.2]}, list("ab"))
    with pytest.raises(kit.InputError, match="east, north"):
        catchment_rain(
            gauges, pd.DataFrame({"a": [1.0], "b": 2.0}), [(45, 3), (45.2, 3), (45, 3.4)]
        )
