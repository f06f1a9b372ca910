import pytest

from tests import reference
from tests.browser.lab import chromium_path, running_lab


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    if chromium_path() is None:
        reference.unavailable("Chromium is not on PATH, and KIT_CHROMIUM does not name it")
    with running_lab(tmp_path_factory.mktemp("lab")) as running:
        yield running
        assert running.outside_requests == []
