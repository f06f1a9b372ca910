import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import kit

OVERLAPPING_CALLS = """
from concurrent.futures import ThreadPoolExecutor
from threading import Event
import scipy.linalg
from threadpoolctl import threadpool_info
from kit.core.parallel import one_blas_thread

def show():
    print(max([x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"], default=1))

show()
started, stop, pool = Event(), Event(), ThreadPoolExecutor(1)
first = pool.submit(one_blas_thread(lambda: (started.set(), stop.wait())))
started.wait()
show()
one_blas_thread(lambda: (stop.set(), first.result(), show()))()
show()
"""


def test_linear_algebra_is_held_to_one_thread_until_the_last_call_ends():
    """The last call out is on another thread than the first one in, which lives on."""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    said = subprocess.check_output([sys.executable, "-c", OVERLAPPING_CALLS], env=environment)
    before, *later = map(int, said.split())
    if before == 1:
        pytest.skip("this BLAS has no threads to set")
    assert later == [1, 1, before]


def test_kernels_run_where_nothing_can_be_written(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(kit.__file__).parent, tmp_path / "kit", ignore=ignored)
    # A file in a folder's place stops even root.
    for package in [*tmp_path.rglob("__init__.py"), tmp_path / "home"]:
        package.with_name("__pycache__").touch()
    nowhere = str(tmp_path / "__pycache__" / "home")
    environment = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), nowhere)
    environment.pop("NUMBA_CACHE_DIR", None)
    code = (
        "import kit, pandas; months = pandas.DataFrame({'pet': [25], 'pr': [45]}); "
        "print(kit.__file__, kit.evaporation.exponential_reserve(months, 100, initial=0.15).aet[0])"
    )
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    file, aet = said.decode().rsplit(maxsplit=1)
    assert Path(file).is_relative_to(tmp_path)
    assert float(aet) == pytest.approx(8.5, abs=0.05)  # HYDROLAB, figure 83
