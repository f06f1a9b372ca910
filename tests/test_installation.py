"""The package, installed away from the checkout, runs the tour's whole chain."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from tests import reference

pytestmark = pytest.mark.slow
CHECKOUT = Path(__file__).parents[1]
CHECK = """
from pathlib import Path
import sys
assert Path(kit.__file__).is_relative_to(sys.prefix), kit.__file__
assert len(kit.datasets.printed("alpes_maritimes_rain")) == 13
assert len(corrected.breaks) and mowing.sel(year=2050).notnull().all()
"""


def run(*command, folder):
    done = subprocess.run(
        [str(word) for word in command], cwd=folder, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def from_a_wheel(folder):
    run("uv", "build", "--wheel", "--out-dir", folder, CHECKOUT, folder=folder)
    return next(folder.glob("*.whl")).as_uri()


def from_git(folder):
    """A repository of the files as they stand, committed or not."""
    copy = folder / "repository"
    for name in ("kit", "notebooks", "docs"):
        shutil.copytree(CHECKOUT / name, copy / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, copy)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in (("init",), ("add", "."), (*identity, "commit", "--no-gpg-sign", "-m", "Copy")):
        run("git", *step, folder=copy)
    return f"git+{copy.as_uri()}"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A folder with an empty environment, which both installs use in turn."""
    if not (shutil.which("uv") and shutil.which("git")):
        reference.unavailable("uv and git must be on PATH")
    folder = tmp_path_factory.mktemp("installed")
    run("uv", "venv", "--python", sys.executable, "env", folder=folder)
    return folder


@pytest.mark.parametrize("source", [from_a_wheel, from_git])
def test_installed_package_runs_the_tour(source, home, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(home / "kernels"))
    monkeypatch.delenv("PYTHONPATH", raising=False)
    python = home / "env" / ("Scripts" if sys.platform == "win32" else "bin") / "python"
    requirement = f"hydroclim-kit[examples] @ {source(tmp_path)}"
    afresh = "--reinstall-package=hydroclim-kit"
    run("uv", "pip", "install", "--python", python, afresh, requirement, folder=tmp_path)
    run(python, "-c", "import kit; kit.datasets.copy_notebooks('mine')", folder=tmp_path)
    assert (tmp_path / "mine/docs/interface.md").is_file()
    cells = nbformat.read(tmp_path / "mine/notebooks/00_start_here.ipynb", as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    # Outside a notebook, showing a figure would open a browser, and there is no `display`.
    quiet = "import kit\ndisplay = kit.plots.show = lambda *figures: None\n"
    (tmp_path / "tour.py").write_text(quiet + code + CHECK, encoding="utf-8")
    said = run(python, "-X", "utf8", "tour.py", folder=tmp_path)
    assert re.search(r"days earlier \(80% range: \d+ to \d+\) in 2050", said)
