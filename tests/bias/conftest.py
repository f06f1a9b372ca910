import pytest

from tests.bias.samples import weather


@pytest.fixture(scope="session")
def observed():
    return weather(1)


@pytest.fixture(scope="session")
def modelled():
    """Too warm, too often wet, and with rain that ignores the other variables."""
    return weather(2, wet=0.7, link=0.0, warming=2.0)
