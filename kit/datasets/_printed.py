"""Small tables of figures printed in the sources."""

from pathlib import Path

import pandas as pd

from kit.core.errors import check_choice

_FOLDER = Path(__file__).with_name("tables")


def printed(name: str) -> pd.DataFrame:
    """A table printed in one of the sources, with its credit in ``attrs["source"]``.

    An unknown name lists the tables.

    >>> float(printed("alpes_maritimes_rain").loc[1969, "Antibes"])
    768.0
    """
    check_choice("name", name, sorted(file.stem for file in _FOLDER.glob("*.csv")))
    file = _FOLDER / f"{name}.csv"
    table = pd.read_csv(file, comment="#", index_col=0)
    lines = file.read_text(encoding="utf-8").splitlines()
    table.attrs["source"] = " ".join(line[1:].strip() for line in lines if line.startswith("#"))
    return table
