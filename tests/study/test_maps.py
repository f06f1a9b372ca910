import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kit
from kit.core.places import distance_km

PLACES = pd.DataFrame(
    {
        "lat": [48.58, 48.585, 47.56, 43.3],
        "lon": [7.75, 7.76, 7.59, 5.37],
        "name": ["Strasbourg", "Next door", "Basel", "Marseille"],
    },
    list("abcd"),
)
VALUES = pd.Series({"a": 0.0, "b": 1.0, "d": -1.0})


def line(figure, name):
    return figure.select_one({"name": name}).data_source.data


def km_to(figure, name, lat, lon):
    points = line(figure, name)
    return np.nanmin(distance_km(lat, lon, points["north"], points["east"]))


def test_the_rhine_the_border_and_the_coast_are_where_they_belong():
    figure = kit.plots.station_map(PLACES, VALUES, title="", label="")
    assert km_to(figure, "rivers", 48.58, 7.75) < 12
    assert km_to(figure, "countries", 47.56, 7.59) < 8
    assert km_to(figure, "gshhs", 43.3, 5.37) < 8 < 50 < km_to(figure, "gshhs", 45.8, 3.1)
    dots = figure.renderers[0].data_source.data
    assert dots["label"] == ["Strasbourg", "", "Basel", "Marseille"]
    assert dots["marker"] == ["circle", "circle", "x", "circle"]


@pytest.mark.parametrize(("lat", "lon"), [(48.39, 355.5), (-16.8, 180.0)])
def test_a_field_has_its_coast_in_either_convention_of_longitude(lat, lon):
    steps = np.array([-1, 0, 1])
    field = xr.DataArray(np.eye(3), {"latitude": lat + steps, "longitude": lon + steps})
    figure = kit.plots.field_map(field, title="", label="")
    assert km_to(figure, "gshhs", lat, lon) < 15
    assert np.nanmax(np.abs(line(figure, "gshhs")["east"] - lon)) < 20
    image, *lines = figure.renderers
    assert {line.level for line in lines} == {image.level}  # and so drawn after it
    assert len(kit.plots.field_map(field.to_numpy(), title="", label="").renderers) == 1


def test_an_outline_from_a_file(tmp_path):
    ring = [[7, 48, 0], [8, 48, 0], [8, 49, 0], [7, 48, 0]]
    shapes = [None, {"type": "MultiPolygon", "coordinates": [[ring], [ring]]}]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    file = tmp_path / "region.geojson"
    file.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    figure = kit.plots.station_map(PLACES, VALUES, title="", label="", outline=file)
    np.testing.assert_array_equal(line(figure, "outline")["east"], [7, 8, 8, 7, np.nan] * 2)


@pytest.mark.parametrize(
    ("outline", "message"),
    [
        ({"type": "LineString", "coordinates": [[7e5, 6.5e6], [8e5, 6.6e6]]}, "WGS 84"),
        ({"type": "Polygon", "coordinates": "square"}, "not a GeoJSON"),
        ({"region": 1}, "not a GeoJSON"),
        ("absent.geojson", "does not exist"),
    ],
)
def test_a_bad_outline_is_named(outline, message):
    with pytest.raises(kit.InputError, match=message):
        kit.plots.station_map(PLACES, VALUES, title="", label="", outline=outline)


def test_a_detailed_outline_is_simplified_to_the_scale_of_the_map():
    angle = np.linspace(0, 2 * np.pi, 200_000)
    ring = np.c_[7 + np.cos(angle), 48 + np.sin(angle)].round(7).tolist()
    outline = {"type": "Polygon", "coordinates": [ring]}
    drawn = line(
        kit.plots.station_map(PLACES, VALUES, title="", label="", outline=outline), "outline"
    )
    east, north = ((x[1:-1] + x[:-2]) / 2 for x in (drawn["east"], drawn["north"]))
    assert 20 < len(east) < 200
    np.testing.assert_allclose(np.hypot(east - 7, north - 48), 1, atol=0.002)


def test_a_huge_outline_is_refused_unread(tmp_path):
    with (file := tmp_path / "communes.geojson").open("wb") as stream:
        stream.truncate(200_000_000)
    with pytest.raises(kit.InputError, match=r"communes\.geojson has 200 MB.*may have 50"):
        kit.plots.station_map(PLACES, VALUES, title="", label="", outline=file)
