"""Run every benchmark, or the subjects named, and print each figure beside its target."""

import importlib
import pkgutil
import sys
from pathlib import Path

from tests import reference


def main(asked: list[str]) -> str | None:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    subjects = [module.name for module in modules if not module.name.startswith("_")]
    if not set(asked) <= set(subjects):
        return f"The subjects are: {', '.join(subjects)}."
    if reference.folder() is None:
        return "Set KIT_REFERENCE_DATA to the folder of reference data (see docs/contributing.md)."
    worse = 0
    for subject in asked or subjects:
        print(subject, flush=True)
        for measure in importlib.import_module(f"benchmarks.{subject}").run():
            print(measure, flush=True)
            worse += measure.is_worse
    return f"Figures that have become worse: {worse}." if worse else None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
