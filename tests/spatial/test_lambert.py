import numpy as np
import pytest

import kit
from kit.spatial import from_lambert, to_lambert


@pytest.mark.parametrize(
    ("lon", "lat", "zone", "datum", "x", "y"),
    [
        (2.99, 50.65, "I", "NTF", 646172.3115, 328108.5675),
        (4.8, 45.7, "II", "NTF", 791791.5966, 80741.52637),
        (5.2, 43.5, "Lambert III", "ntf", 831479.0653, 137367.6587),
        (8.8, 41.9, "IV", "NTF", 536003.66, 176721.91),  # the manual's row is wrong
        (3, 37, "Nord Algérie", "Voirol 1875", 526698.523, 410969.6613),
        (5.5, 31.9, "sud algerie", "Voirol 1875", 764823.6258, 148346.2411),
        (4.8, 45.7, "II étendu", "NTF", 791791.5966, 2080741.52637),  # zone II plus 2,000 km
        (3, 46.5, "Lambert-93", "RGF93", 700000, 6600000),  # the projection's origin
    ],
)
def test_hydrolab_figure_84_both_ways(lon, lat, zone, datum, x, y):
    assert to_lambert(lon, lat, zone, datum=datum) == pytest.approx((x, y), abs=0.01)
    assert from_lambert(x, y, zone, datum=datum) == pytest.approx((lon, lat), abs=1e-6)


@pytest.mark.parametrize("zone", ["II étendu", "93"])
def test_the_datum_is_never_ignored(zone):
    ntf, gps, rgf = (
        np.array(to_lambert(2.3, 48.8, zone, datum=d)) for d in ("NTF", "WGS84", "RGF93")
    )
    assert 40 < np.hypot(*(ntf - gps)) < 70
    assert np.hypot(*(rgf - gps)) < 1


def test_arrays_keep_their_gaps():
    x, y = to_lambert([3, np.nan], 46.5, "93", datum="NTF")
    np.testing.assert_allclose(from_lambert(x, y, "93", datum="NTF"), [[3, np.nan], [46.5, np.nan]])


def test_mistakes_are_flagged():
    with pytest.warns(kit.DataWarning, match="longitude comes first"):
        to_lambert(46.5, 3, "93", datum="WGS84")
    with pytest.warns(kit.DataWarning, match="use metres"):
        from_lambert(700, 6600, "93", datum="WGS84")
    with pytest.raises(kit.InputError, match="cannot be used with NTF"):
        to_lambert(3, 37, "Nord Algérie", datum="NTF")
    with pytest.raises(kit.InputError, match="decimal degrees"):
        to_lambert(7e5, 6.6e6, "93", datum="WGS84")
