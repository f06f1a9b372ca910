"""Tables without dates: samples, points, and the bounds of flow classes."""

import numpy as np
import pandas as pd

from kit.core.errors import InputError, listing, warn
from kit.core.names import fold
from kit.core.origin import with_origin
from kit.core.saving import PathLike, existing_file
from kit.core.wording import Message
from kit.io._header import is_units_row
from kit.io._labels import ORIGIN, SUMMARY
from kit.io._numbers import GAP_WORDS, NumberReader, is_gap_code, is_number
from kit.io._options import Options, check_options
from kit.io._sheets import Row, Sheet, clean, is_remark, is_workbook, open_sheet


def read_class_bounds(
    path: PathLike, *, sheet: str | int | None = None, decimal: str | None = None
) -> dict[str, list[float]]:
    """Read the bounds of each station's flow classes, as `kit.joint.fit` takes them.

    The layout is that of Davin and Bickert (2009, table 9): a column for each station, its code
    on top and its bounds below in increasing order. Columns may differ in length.

    Parameters
    ----------
    path : path
        A workbook, whose second sheet is read unless `sheet` says otherwise, or a CSV file.
    decimal : {".", ","}, optional
        The decimal mark, where the file leaves it open.
    """
    file = existing_file(path)
    options = check_options(
        sheet=1 if sheet is None and is_workbook(file) else sheet, decimal=decimal
    )
    cells = open_sheet(file, options)
    rows = _table_rows(cells)
    width = max(len(list(filter(None, row))) for _, row in rows)
    line, labels = next((n, row) for n, row in rows if len(list(filter(None, row))) == width)
    cells.ragged = True
    below = next(((n, row) for n, row in rows if n > line), (line, []))
    line = below[0] if is_units_row(list(filter(None, below[1])), labels) else line
    table = _read_columns(cells, labels, line + 1, options)
    bounds = {}
    for station, column in table.items():
        given = column.loc[: column.last_valid_index()].to_numpy()
        if np.isnan(given).any() or (np.diff(given) <= 0).any():
            raise InputError(
                f"{cells.name}: the bounds of station {station} must increase down the column, "
                f"with no empty cell among them. They are {listing(given)}."
            )
        bounds[str(station)] = given.tolist()
    return bounds


def read_undated(sheet: Sheet, options: Options) -> pd.DataFrame:
    """Columns of numbers, their rows labelled by a first column of text or else numbered."""
    rows = _table_rows(sheet)
    first = next((k for k, (_, row) in enumerate(rows) if _is_data(row, rows[k + 1 : k + 2])), None)
    if first is None:
        raise InputError(
            f"{sheet.name} holds no table of numbers. It starts with {' '.join(rows[0][1])[:80]!r}."
        )
    width = max(len(row) for _, row in rows[first : first + 50])
    titles = [row for _, row in rows[:first] if not is_units_row([x for x in row if x], ["above"])]
    above = (titles or [row for _, row in rows[:first]] or [[]])[-1]
    labels = above if 2 * len(above) > width or sheet.separator is None else []
    if sheet.separator is None or not labels:
        labels = labels + [""] * (width - len(labels))
    labels = [
        label or (f"column {at + 1}" if not any(labels) else "") for at, label in enumerate(labels)
    ]
    return _read_columns(sheet, labels, rows[first][0], options)


def _table_rows(sheet: Sheet) -> list[Row]:
    rows = [(line, row) for line, row in sheet.head if not is_remark(row[0])]
    if not rows:
        raise InputError(f"{sheet.name} holds only comments.")
    return rows


def _is_data(row: list[str], following: list[Row]) -> bool:
    """Whether a row holds numbers, more of them than labels that stand above numbers."""
    below = (following[0][1] if following else []) + [""] * len(row)
    labels = sum(
        is_number(under) and not is_number(cell) and cell.lower() not in GAP_WORDS
        for cell, under in zip(row, below, strict=False)
    )
    return sum(map(is_number, row)) >= max(labels, 1)


def _read_columns(sheet: Sheet, labels: list[str], line: int, options: Options) -> pd.DataFrame:
    frames = sheet.frames(line, len(labels), dict.fromkeys(range(len(labels)), "text"))
    cells = pd.concat([pd.DataFrame(columns=range(len(labels)), dtype=object), *frames]).map(clean)
    if cells.empty:
        raise InputError(f"{sheet.name} has a header but no rows of data.")
    notes = [
        is_remark(x) or (fold(x) != "somme" and bool(SUMMARY.fullmatch(fold(x)))) for x in cells[0]
    ]
    cells = cells[(cells != "").any(axis="columns") & ~np.array(notes)]
    naming = [k for k, x in enumerate(labels) if options.role_of(x) in ("station", "code", "name")]
    has_codes, key = bool(naming) and len(labels) > 1, naming[0] if naming else 0
    wanted = {
        at: options.meaning_of(label) or label
        for at, label in enumerate(labels)
        if label and options.meaning_of(label) != "" and not (at == key and has_codes)
    }
    reader = NumberReader(sheet, wanted, options)
    columns = reader.read(cells)
    if reader.text_only and len(reader.text_only) == len(wanted):
        raise reader.text_error(next(iter(reader.text_only)))
    if texts := [repr(wanted[at]) for at in reader.text_only if at != key]:
        warn(Message("io.text_left_out", file=sheet.name, labels=texts))
    kept = [at for at in wanted if at not in reader.text_only]
    if not kept or len({wanted[at] for at in kept}) < len(kept):
        raise sheet.error(line - 1, "each column of numbers needs a name of its own.")
    values = columns[:, np.isin(list(wanted), kept)]
    values[is_gap_code(values) & (values <= -999)] = np.nan  # -99 may well be a coordinate here
    names = cells[key].tolist()
    if "somme" in (words := [fold(name) for name in names]):  # a sum, or the river
        row = words.index("somme")
        if np.isclose(values[row], np.nansum(values[:row], axis=0), rtol=1e-3).any():
            values, names = np.delete(values, row, axis=0), names[:row] + names[row + 1 :]
    labelled = (has_codes or key in reader.text_only or not labels[key]) and any(names)
    index = pd.Index(names, name=labels[key] or None) if labelled else None
    table = pd.DataFrame(values, index=index, columns=[wanted[at] for at in kept])
    flags = [label + ORIGIN for label in table]
    if table.columns.isin(flags).any():
        origins = table.reindex(columns=flags).fillna(0).loc[:, ~table.columns.isin(flags)]
        return with_origin(table.loc[:, ~table.columns.isin(flags)], origins)
    return table
