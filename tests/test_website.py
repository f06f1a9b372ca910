"""What the site does to a lesson. `.ci/run` builds the whole site, with warnings as errors."""

import re
from pathlib import Path

from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output

import kit
from website import lessons, reference

ROOT = Path(__file__).parents[1]


def shown(mime):
    return new_output("display_data", {mime: "x" if "+json" not in mime else {}})


def test_a_picture_and_a_button_replace_a_widget_and_a_figure_stays():
    figure = new_code_cell(outputs=[shown("application/javascript")])
    widget = new_code_cell(outputs=[shown("application/vnd.jupyter.widget-view+json")])
    executed = new_notebook(cells=[new_markdown_cell("# Title"), figure, widget])
    cells = lessons.page(executed, "16_low_flows", {widget.id}, "https://example.org/kit.git").cells
    assert [len(cell.outputs) for cell in cells if cell.cell_type == "code"] == [1, 0]
    assert f"(16_low_flows/{widget.id}.png)" in cells[-1].source
    binder = "https://mybinder.org/v2/git/https%3A%2F%2Fexample.org%2Fkit.git/HEAD"
    assert f"{binder}?urlpath=lab/tree/notebooks/16_low_flows.ipynb" in cells[-1].source


def test_the_button_leaves_out_a_password_in_the_clone_address():
    button = lessons.launch_button("00", "https://me:secret@example.org/kit.git")
    assert button == lessons.launch_button("00", "https://example.org/kit.git")


def test_the_reference_reaches_the_figures_of_each_subject():
    pages = {module.__name__: reference.page(module) for module in reference.public_modules(kit)}
    assert ".. autofunction:: variogram" in pages["kit.plots.spatial"]
    drawn = {path.stem for path in (ROOT / "kit/plots").glob("[!_]*.py")}
    assert {f"kit.plots.{name}" for name in drawn} <= set(pages)
    assert ".. autoclass:: FrequencyFit" in pages["kit.frequency"]


def test_the_citation_gives_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.findall(r"^version: (.*)", citation, re.MULTILINE) == [kit.__version__]
