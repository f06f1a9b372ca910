"""Settings shared by the tests and the docstring examples."""

import os

from hypothesis import settings

# Test processes run side by side; threaded linear algebra would only make them fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("kit", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("kit")
