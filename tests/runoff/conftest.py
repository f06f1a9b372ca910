import pytest

import kit


@pytest.fixture(scope="session")
def catchment():
    return kit.datasets.training_catchment().loc["1994":]


@pytest.fixture(scope="session")
def model(catchment):
    return kit.runoff.fit(catchment, structure="GR4J")
