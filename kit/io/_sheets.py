"""The tables that a file holds, as rows of cells: text, JSON, and the sheets of workbooks."""

import codecs
import csv
import datetime
import io
import json
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from kit.core.errors import InputError, listing, warn
from kit.core.parallel import cores
from kit.core.saving import PathLike
from kit.core.wording import Message
from kit.io._dates import iso_days, looks_like_date
from kit.io._files import check_size, container, listed_files, naming_damage, raw_blocks
from kit.io._labels import variable_in_title
from kit.io._options import Options

Row = tuple[int, list[str]]  # line number, cells
Mark = Callable[[], str | None]  # gives the decimal mark, once it is known
_MOST_COLUMNS, _WORKBOOK_BYTES, _JSON_BYTES = 20_000, 1_000_000_000, 200_000_000
_MOST_EMPTY_CELLS, _EMPTY_FOR_A_FILLED = 2_000_000, 200  # in the rectangle that a worksheet spans
_HEAD_ROWS, _HEAD_CELLS = 600, 200_000
# Smaller blocks pay pandas' cost for each call too often, and larger ones take more memory.
_HEAD_BYTES, _BLOCK_BYTES = 64_000, 3_000_000
_LINE_CHARACTERS, _LINES_IN_A_CELL = 1_000_000, 20
_ENCODINGS = ["utf_8", "utf_16", "cp1252"]
_SEPARATORS = ";\t|, "  # the likeliest first, where a line holds several
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*', re.IGNORECASE)
_SPACED_WITH_COMMAS = re.compile(r"\s*\d[\d/.-]{3,}(\s+(-?\d+(,\d+)?|[A-Za-z]+))+\s*")
_JSON = re.compile(rb'[\xef\xbb\xbf\xff\xfe\0\s\[]*\{[\0\s]*"')
_GUARDED = re.compile(r"'+\s*[=+\-@]")
_FILLED_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</c>)')
# A text formula (t="str") may rightly give nothing.
_UNCALCULATED = re.compile(
    rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(<v ?/>|<v></v>)?</c>'
)


class Sheet:
    """Rows of text cells. `titles` may name the variable, and `head` shows the layout."""

    separator: str | None = None
    ragged = False  # whether short rows are expected
    variable: str | None = None  # what the caller, or the worksheet's exact name, says it holds
    source: str | None = None  # the service that a restated table comes from

    def __init__(self, name: str, titles: Sequence[str], rows: Iterable[Row]) -> None:
        self.name, self.titles, self._rows = name, titles, list(rows)
        self.attrs: dict[str, dict[str, Any]] = {}  # what a service says of each variable
        self.titled_variable = next(filter(None, map(variable_in_title, titles)), None)
        self.head = filled(_opening(self._rows, _HEAD_CELLS))
        width = max((len(row) for _, row in self.head), default=0)
        if width > _MOST_COLUMNS and not any(looks_like_date(row[-1]) for _, row in self.head):
            raise InputError(f"{name} has {width:,} columns, and the limit is {_MOST_COLUMNS:,}.")

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def restated(self, rows: Iterable[Row], titles: Sequence[str] = ()) -> "Sheet":
        """The same source, with its cells in other rows."""
        sheet = Sheet(self.name, titles or self.titles, rows)
        sheet.variable, sheet.separator = self.variable, self.separator
        return sheet

    def frames(
        self, first_line: int, width: int, kinds: Mapping[int, str], decimal: Mark = lambda: None
    ) -> Iterator[pd.DataFrame]:
        """The rows from `first_line` on, in DataFrames labelled by line and by position.

        `kinds` names the columns wanted as "text", "number" or "day" (2001-02-03). The last two
        come parsed where pandas can read all their cells, and else as text.
        """
        rows = (row for row in self.rows() if row[0] >= first_line)
        yield self._frame(rows, width)[sorted(kinds)]

    def check_width(self, line: int, row: list[str], width: int) -> None:
        """Text files refuse rows of another width. In a worksheet, cells cannot slip."""

    def text_above(self, first_line: int) -> str:
        return "\n".join(" ".join(filter(None, row)) for n, row in self.head if n < first_line)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.name}, line {line}: {problem}")

    def _frame(self, rows: Iterable[Row], width: int) -> pd.DataFrame:
        lines, table = [], []
        for line, row in rows:
            if len(row) != width:
                if not "".join(row).strip() or is_remark(row[0]):
                    continue
                self.check_width(line, row, width)
            lines.append(line)
            table.append((row + [""] * width)[:width])
        return pd.DataFrame(table, lines, range(width), dtype=object)


class TextSheet(Sheet):
    """A text file, read a block at a time so that a large one need not fit in memory."""

    separator: str

    def __init__(self, file: Path, options: Options) -> None:
        self.file, self.name, self._encoding = file, file.name, options.encoding
        self._unfinished_line, self._short_row_seen = 0, False
        lines = [text for _, text in _opening(self.lines(), _HEAD_CELLS * 5)] or [""]
        if re.match(r"\s*<(!doctype|html|\?xml)", lines[0], re.IGNORECASE):
            raise InputError(f"{file.name} is a web page or XML, not a table. Export it as CSV.")
        declared = _DECLARED.fullmatch(lines[0].strip(" "))
        self._first_line = 2 if declared else 1
        self.separator = options.separator or (declared[1] if declared else _separator_of(lines))
        super().__init__(file.name, [stem(file)], _opening(self.rows(), _HEAD_CELLS))
        if lines[0].startswith('"') and _has_row_names(self.head, self.separator):
            self.head[0][1].insert(0, "")

    def rows(self) -> Iterator[Row]:
        for line, block in self._blocks(self._first_line):
            yield from self._split(block, line)

    def lines(self) -> Iterator[tuple[int, str]]:
        for line, block in self._blocks(1):
            yield from enumerate(block.split("\n")[:-1], start=line)

    def frames(
        self, first_line: int, width: int, kinds: Mapping[int, str], decimal: Mark = lambda: None
    ) -> Iterator[pd.DataFrame]:
        columns = sorted(kinds)

        def parse(block: str, mark: str | None) -> pd.DataFrame | None:
            can_parse = mark not in (None, self.separator)
            parsed = [at for at in columns if kinds[at] == "number" and can_parse]
            # Days are read as bytes, which halves the time of a small file.
            types = {at: "S11" if kinds[at] == "day" else object for at in kinds.keys() - parsed}
            if self.separator == " ":
                block = "\n".join(map(_single_spaced, block.split("\n")))
            # Given usecols, pandas would pass over a row with too many or too few cells.
            if width == 1 or not _has_even_rows(raw := block.encode(), self.separator, width):
                return None
            cells = pd.read_csv(
                io.BytesIO(raw),
                sep=self.separator,
                header=None,
                usecols=columns,
                dtype=types,
                decimal=mark if parsed else ".",
                keep_default_na=False,
                na_values=dict.fromkeys(parsed, ("", "NA", "NaN")),
                skipinitialspace='"' in block,  # much slower, and needed only before quotes
                skip_blank_lines=False,
                low_memory=False,
            )
            for at in (at for at in columns if kinds[at] == "day"):
                cells[at] = iso_days(cells[at].to_numpy("S11"))
                if cells[at].hasnans:
                    return None
            return cells

        # Each block is parsed while the next is decompressed and the one before is used.
        with ThreadPoolExecutor(min(cores(), 2)) as pool:
            blocks = self._blocks(first_line, _BLOCK_BYTES * min(1 + width // 450, 10))
            started = ((n, block, pool.submit(parse, block, decimal())) for n, block in blocks)
            ahead: Iterator[Any] = pairwise(chain(started, [None]))
            for (line, block, parsing), _ in ahead:
                if (cells := parsing.result()) is None:
                    yield self._frame(self._split(block, line), width)[columns]
                else:
                    yield cells.set_axis(cells.index + line)

    def check_width(self, line: int, row: list[str], width: int) -> None:
        counts = f"{len(row)} cells stand where the header has {width}."
        if "".join(row[width:]).strip():
            raise self.error(
                line,
                f"{counts} If numbers have decimal commas, save the file with semicolons. "
                f"If {self.separator!r} is not the separator, give separator=.",
            )
        if len(row) > width or self.ragged:
            return
        if self.separator == " " and row[0][:1].isdigit():
            raise self.error(line, f"{counts} Write each gap as NA, since spaces cannot show it.")
        if re.search(r"\d", "".join(row[1:])) and not self._short_row_seen:  # else a footnote
            if line == self._unfinished_line:
                raise self.error(line, f"{counts} The file seems cut short: fetch it again.")
            self._short_row_seen = True
            warn(Message("io.short_row", file=self.name, line=line, cells=len(row), width=width))

    def _blocks(self, first_line: int, size: int = _HEAD_BYTES) -> Iterator[tuple[int, str]]:
        """Blocks of whole lines from `first_line` on, each with the number of its first."""
        line, rest = 1, ""
        for text in self._decoded(size):
            text = rest + text
            cut = text.rfind("\n") + 1
            block, rest = text[:cut], text[cut:]
            if max(len(rest), block.find("\n")) > _LINE_CHARACTERS:
                raise InputError(f"{self.name} has a line longer than 1 MB. Write one row a line.")
            if wanted := block.split("\n", max(first_line - line, 0))[-1]:
                yield max(line, first_line), wanted
            line += block.count("\n")
        if rest and line >= first_line:
            self._unfinished_line = line
            yield line, rest + "\n"

    def _decoded(self, size: int) -> Iterator[str]:
        """The encoding is that of the first block with more than ASCII, which may come late."""
        newlines, decoder = io.IncrementalNewlineDecoder(None, translate=True), None
        for raw in raw_blocks(self.file, size):
            if not (self._encoding or raw.isascii()):
                self._encoding = _encoding_of(raw, self.name, is_cut=len(raw) == size)
            if self._encoding and not decoder:
                decoder = codecs.getincrementaldecoder(self._encoding)()
            try:
                text = decoder.decode(raw) if decoder else raw.decode()
            except UnicodeError:
                raise InputError(f"{self.name} is not {self._encoding}. Give encoding=.") from None
            if "\0" in text:
                raise InputError(f"{self.name} is damaged, or is not a text, Excel or NetCDF file.")
            yield newlines.decode(text.removeprefix("\ufeff"))
        yield newlines.decode("", final=True)

    def _split(self, block: str, first_line: int) -> Iterator[Row]:
        lines = (self._prepared(line[0]) for line in re.finditer(r".*\n", block))
        reader, done = csv.reader(lines, delimiter=self.separator, skipinitialspace=True), 0
        try:
            for row in reader:
                span = reader.line_num - done
                if span > _LINES_IN_A_CELL or (span > 1 and row[-1].endswith("\n")):
                    raise csv.Error
                yield first_line + done, row
                done = reader.line_num
        except csv.Error:
            problem = "a quotation mark is never closed, or a cell is far too long."
            raise self.error(first_line + done, problem) from None

    def _prepared(self, line: str) -> str:
        if line.startswith("#") and line.count('"') % 2:
            line = line.replace('"', "")
        return _single_spaced(line) + "\n" if self.separator == " " else line


def open_sheet(file: Path, options: Options) -> Sheet:
    """The file's table: in a workbook, the one that sheet= names, or else the first."""
    if is_workbook(file):
        sheet = choose_sheet(worksheets(file), options.sheet)
    elif _JSON.match(next(raw_blocks(file, 200), b"")):
        sheet = _json_sheet(file)
    else:
        sheet = TextSheet(file, options)
    if not sheet.head:
        raise InputError(f"{sheet.name} is empty. Export or fetch it again.")
    return sheet


def read_cells(path: PathLike) -> list[Row]:
    """The rows of a small table that are not empty, each with its line number."""
    with listed_files(path) as files:
        return filled(open_sheet(files[0][0], Options()).rows())


def ends_inside_a_line(path: PathLike) -> bool:
    """Whether a small text file lacks its final line break, as one that is cut short does."""
    file = Path(path).expanduser()
    is_text = container(file) == "text"
    return is_text and not file.read_bytes().rstrip(b"\0").endswith((b"\n", b"\r"))


def is_workbook(file: Path) -> bool:
    return container(file) in ("xlsx", "xls", "ods")


def _opening(lines: Iterable[tuple[int, Any]], most: int) -> Iterator[tuple[int, Any]]:
    """The first lines or rows, until they have `most` characters or cells."""
    for line, content in islice(lines, _HEAD_ROWS):
        yield line, content
        if (most := most - len(content)) < 0:
            return


def filled(rows: Iterable[Row]) -> list[Row]:
    cleaned = ((line, [clean(cell) for cell in row]) for line, row in rows)
    return [(line, row) for line, row in cleaned if any(row)]


def clean(cell: str) -> str:
    """A cell without padding, or the apostrophe that keeps spreadsheets from running it."""
    if cell.isascii() and "'" not in cell:
        return cell.strip()
    text = cell.strip().strip("\ufeff\u200b")
    return unicodedata.normalize("NFC", text[1:] if _GUARDED.match(text) else text)


def is_remark(cell: str) -> bool:
    """Whether a row that starts with this cell is a comment."""
    text = cell.lstrip()
    return text.startswith(("#", "```")) and not re.fullmatch(r"#[A-Z/0]+[!?]?|#\d+|#{3,}", text)


def stem(file: Path) -> str:
    """The file's name without its suffixes."""
    return Path(re.sub(r"\.gz$", "", file.name, flags=re.IGNORECASE)).stem


def _encoding_of(raw: bytes, name: str, *, is_cut: bool) -> str:
    # A block may end in the middle of a character.
    sample = raw.rstrip(bytes(range(128, 256))) if is_cut else raw
    # Tables look like noise to the library, so the first encoding that fits is taken.
    matches = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=math.inf)
    match = min(matches, key=lambda match: _ENCODINGS.index(match.encoding), default=None)
    if match is None:
        raise InputError(
            f"{name} is damaged, or is not text in UTF-8, UTF-16 or Windows-1252. Name its code "
            'page, as in encoding="cp1251", or export the data as CSV.'
        )
    if match.encoding == "cp1252" and match.chaos > 0.5:
        warn(Message("io.code_page", file=name))
    return match.encoding


def _separator_of(first_lines: list[str]) -> str:
    """That of most rows. `csv.Sniffer` fails where titles and notes differ from them."""
    lines = [line[:20_000] for line in first_lines if line.strip() and not is_remark(line)][-60:]
    lines = [re.sub(r'"[^"]*"|["\']', "x", line).strip(" ") for line in lines]
    sample = ([line for line in lines if re.search(r"\d", line)] or lines)[-9:]
    votes = [min(used, key=_SEPARATORS.index) for x in sample if (used := {*x} & {*_SEPARATORS})]
    found = max(_SEPARATORS, key=lambda x: votes.count(x) / (3 if x == " " else 1))
    if found == "\t" and all(re.match(r"\d{4}( \d\d){3}\t", line) for line in sample[-2:]):
        return " "  # CAMELS has spaces within its dates, and tabs after them
    commas = [line for line in lines if "," in line]
    if found == "," and all(map(_SPACED_WITH_COMMAS.fullmatch, commas)):
        return " "
    if found == "," and "," not in lines[0] and all(re.fullmatch(r"-?\d+,\d+", x) for x in commas):
        years = {line[:4] for line in commas if line[4:5] == ","}
        return "," if len(years) == len(commas) else ";"  # or one column, with decimal commas
    return ";" if found == " " and 2 * len(votes) <= len(sample) else found


def _single_spaced(line: str) -> str:
    return " ".join(filter(None, line.replace("\t", " ").strip().split(" ")))


def _has_row_names(head: list[Row], separator: str) -> bool:
    """R's write.table starts each row with a quoted name, which the header does not count."""
    rows = [row for _, row in head[1:]]
    if not any(row[-1] for row in rows) or any(len(row) != len(head[0][1]) + 1 for row in rows):
        return False
    return rows[0][0] == "1" or (separator == " " and rows[0][0][:1].isdigit())


def _has_even_rows(block: bytes, separator: str, width: int) -> bool:
    """Whether each line has `width` cells, and no quotation holds a separator or a line break."""
    quotation = rb'"[^"\n%b]*"' % re.escape(separator.encode())
    if b'"' in block and b'"' in re.sub(quotation, b"", block):
        return False
    data = np.frombuffer(block, np.uint8)
    starts = np.r_[0, np.flatnonzero(data == ord("\n"))[:-1] + 1]
    is_separator = (data == ord(separator)).view(np.uint8)
    # Counts wrap at 256 for speed, and the total catches what that could hide.
    counts = np.add.reduceat(is_separator, starts, dtype=np.uint8)
    is_whole = np.count_nonzero(is_separator) == (width - 1) * len(starts)
    return is_whole and bool((counts == (width - 1) % 256).all())


def _json_sheet(file: Path) -> Sheet:
    """An answer of Hub'Eau, or the GeoJSON of the USGS, with a row for each record."""
    content = bytearray()
    for block in raw_blocks(file):
        content += block
        check_size(file.name, len(content), len(content), _JSON_BYTES)
    try:
        answer = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid JSON ({error}). Fetch it again.") from None
    page = answer if isinstance(answer, dict) else {"data": answer}
    try:
        records = [_flat_record(x) for x in page.get("data") or page["features"]]
        has_next = page.get("next") or any(x["rel"] == "next" for x in page.get("links", ()))
    except (LookupError, TypeError, ValueError, AttributeError):
        records = []
    if not records:
        raise InputError(f'{file.name} has no list of records under "data" or "features".')
    if has_next:
        warn(Message("io.one_page", file=file.name))
    labels = list(dict.fromkeys(key for record in records for key in record))
    rows = ([_cell_text(record.get(label)) for label in labels] for record in records)
    return Sheet(file.name, [stem(file)], enumerate([labels, *rows]))


def _flat_record(record: dict[str, Any]) -> dict[str, Any]:
    if not record.get("properties"):
        return record
    point = (record.get("geometry") or {}).get("coordinates", ())
    return record["properties"] | dict(zip("xy", point, strict=False))


def worksheets(file: Path) -> list[Sheet]:
    """The visible sheets of a workbook."""
    with naming_damage(file.name):
        _check_workbook(file)
        book = CalamineWorkbook.from_filelike(io.BytesIO(file.read_bytes()))
        shown = (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
        titles = [x.name for x in book.sheets_metadata if (x.typ, x.visible) == shown]
        rows = {title: _cells(file, book, title) for title in titles}
        return [Sheet(f"{file.name}, sheet {x!r}", [x, file.stem], rows[x]) for x in titles]


def choose_sheet(sheets: list[Sheet], wanted: str | int | None) -> Sheet:
    """The sheet of that name or position, or else the first that holds a table."""
    if wanted is None and sheets:
        return next((sheet for sheet in sheets if _holds_numbers(sheet)), sheets[0])
    for at, sheet in enumerate(sheets):
        if (wanted.lower() if isinstance(wanted, str) else wanted) in (at, sheet.titles[0].lower()):
            return sheet
    titles = listing(repr(sheet.titles[0]) for sheet in sheets)
    raise InputError(f"The workbook has no sheet {wanted!r}. Give a position from 0, or {titles}.")


def _holds_numbers(sheet: Sheet) -> bool:
    return sum(any(cell[:1].isdigit() for cell in row) for _, row in sheet.head) > 1


def _check_workbook(file: Path) -> None:
    on_disk = file.stat().st_size
    if container(file) == "xls":
        check_size(file.name, on_disk, on_disk, _WORKBOOK_BYTES)
        return
    with zipfile.ZipFile(file) as archive:
        check_size(
            file.name, sum(x.file_size for x in archive.infolist()), on_disk, _WORKBOOK_BYTES
        )
        for part in (archive.read(x) for x in archive.namelist() if "worksheets/sheet" in x):
            _refuse_stray_cell(part, file.name)
            if b"</f>" in part and (found := _UNCALCULATED.search(part)):
                warn(Message("io.uncalculated", file=file.name, cell=found[1].decode()))


def _refuse_stray_cell(worksheet: bytes, name: str) -> None:
    """Calamine lays out the whole rectangle, which one far cell can make gigabytes large."""
    rows, count = {}, 0  # the last filled row of each column
    for cell in _FILLED_CELL.finditer(worksheet):
        rows[cell[1]], count = cell[2], count + 1
    if not rows:
        return
    right, low = max(rows, key=lambda x: (len(x), x)), max(rows, key=lambda x: int(rows[x]))
    width = sum((letter - 64) * 26**at for at, letter in enumerate(right[::-1]))
    if width * int(rows[low]) > max(_MOST_EMPTY_CELLS, _EMPTY_FOR_A_FILLED * count):
        far = dict.fromkeys((x + rows[x]).decode() for x in (low, right))
        raise InputError(
            f"{name} has a sheet that is almost empty, yet reaches as far as {listing(far)}. "
            "Delete the stray cell, or move it beside the table."
        )


def _cells(file: Path, book: CalamineWorkbook, title: str) -> Iterator[Row]:
    rows = book.get_sheet_by_name(title, load_merged_cells=False).to_python(skip_empty_area=False)
    if any(datetime.time in map(type, row) for row in rows) and container(file) == "xlsx":
        # Calamine gives a date before 1900 as a bare time. openpyxl is slower, but knows it.
        with warnings.catch_warnings(action="ignore"):  # about styles, never about values
            slow = pd.ExcelFile(io.BytesIO(file.read_bytes()), engine="openpyxl")
            rows = slow.parse(title, header=None, dtype=object, na_filter=False).values.tolist()
    for line, values in enumerate(rows, start=1):
        row = [_cell_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        if row:
            yield line, row


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else unmistakable(value).removesuffix(".0")
    if isinstance(value, datetime.datetime):
        rounded = (value + datetime.timedelta(milliseconds=500)).replace(microsecond=0)
        return rounded.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):  # how a time of 24:00 is stored
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02d}:{minutes % 60:02d}:{seconds:02d}"
    return "" if value is None else str(value)


def unmistakable(value: float) -> str:
    """A number as text. A fourth decimal keeps 1.234 from ever passing for a thousand."""
    text = str(value)
    return f"{text}0" if text[-4:-3] == "." and "e" not in text else text
