import pytest

from tests import reference as reference_data


@pytest.fixture(scope="session")
def reference():
    """The folder of real measurements."""
    if reference_data.folder() is None:
        reference_data.unavailable("KIT_REFERENCE_DATA does not name the reference data folder")
    return reference_data.folder()


@pytest.fixture(scope="session")
def germany(reference):
    """53 stations, 1979-2008: tasmin, tasmax and pr, with name, lat, lon and alt."""
    return reference_data.germany()


@pytest.fixture(scope="session")
def danube(reference):
    """Daily flows (m³/s) at 31 gauges, 1960-2010."""
    return reference_data.danube()
