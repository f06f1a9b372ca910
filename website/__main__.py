"""Build the site in build/site. Any warning from Sphinx is an error."""

import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from website import lessons, reference

ROOT = Path(__file__).parents[1]
SOURCES, SITE = ROOT / "build/sources", ROOT / "build/site"


def main() -> int:
    lessons.run_outdated()
    for folder in (SOURCES, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    # The pages keep their places in the repository, so the links between them hold in both.
    shutil.copytree(ROOT / "docs", SOURCES / "docs")
    for name in ("CHANGELOG.md", "LICENSE", "CITATION.cff"):
        shutil.copy(ROOT / name, SOURCES)
    home = [(ROOT / name).read_bytes() for name in ("README.md", "website/contents.md")]
    (SOURCES / "index.md").write_bytes(b"\n".join(home))
    lessons.write_pages(SOURCES / "notebooks")
    reference.write_pages(SOURCES / "reference")
    options = ["--fail-on-warning", "--quiet", "--conf-dir", str(ROOT / "website")]
    options += ["--doctree-dir", str(SOURCES / "_doctrees")]
    failed = build_main([*options, str(SOURCES), str(SITE)])
    print("The build failed." if failed else f"Open {SITE / 'index.html'}")
    return failed


sys.exit(main())
