"""Sphinx's settings. `python -m website` gathers the pages, then runs Sphinx."""

from typing import Any

from bokeh.util.paths import static_path
from sphinx.application import Sphinx

import kit

project = html_title = "hydroclim-kit"
author = "The hydroclim-kit contributors"
project_copyright = "2026, the hydroclim-kit contributors"
release = kit.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_doctrees", "jupyter_execute"]
myst_enable_extensions = ["attrs_inline", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"
smartquotes_action = "D"  # dashes only, since quotes in the text often stand for Python strings

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autosummary_generate = False
napoleon_use_ivar = True

html_theme = "sphinx_book_theme"
html_theme_options = {
    "use_download_button": False,
    "home_page_in_toc": True,
    "navbar_persistent": [],
}
html_context = {"default_mode": "light"}  # the figures are drawn on white
html_copy_source = False
html_static_path = ["static", str(static_path() / "js/bokeh.min.js")]
html_css_files = ["site.css"]


def _load_bokeh_in_lessons(app: Sphinx, page: str, *_: Any) -> None:
    if page.startswith("notebooks/"):
        app.add_js_file("bokeh.min.js")


def setup(app: Sphinx) -> None:
    app.connect("html-page-context", _load_bokeh_in_lessons)
