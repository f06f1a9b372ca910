import pytest

import kit


@pytest.fixture(scope="session")
def brussels():
    return kit.datasets.station("brussels")


@pytest.fixture(scope="session")
def extended(brussels):
    return kit.generator.fit(brussels)


@pytest.fixture(scope="session")
def published(brussels):
    return kit.generator.fit(brussels, "published")
