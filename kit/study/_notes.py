"""Keeping the warnings of each step for the report."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from kit.core.errors import DataWarning


@contextmanager
def noting(notes: list[str], step: str) -> Iterator[None]:
    """Add the block's data warnings to `notes`. Other warnings pass on."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            yield
    finally:
        for warning in caught:
            if warning.category is not DataWarning:
                warnings.warn(warning.message, stacklevel=3)
            elif (note := f"{step}: {warning.message}") not in notes:
                notes.append(note)
