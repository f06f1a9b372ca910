"""Numbers as people write them, and the words and codes that stand for gaps."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kit.core.errors import InputError, warn
from kit.core.variables import VARIABLES
from kit.core.wording import Message
from kit.io._labels import UNNAMED
from kit.io._options import Options
from kit.io._sheets import Sheet

GAP_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "/", "//", "///", "?", "*", "**", "***"}
    | {"na", "n/a", "n.a.", "<na>", "nan", "-nan", "null", "none", "missing", "nodata"}
    | {"lac", "lacune", "abs", "absent", "mq", "m", "manquant", "manque", "nd", "n/d", "n.d.", "nr"}
    | {"#n/a", "#na", "#n/d", "#nv", "#div/0!", "#value!", "#valeur!", "#ref!", "#num!", "#nombre!"}
    | {"manq", "mqt", "miss", "nc", "n.c.", "n.r.", "indisponible", "indispo"}
)
GAP_WORDS |= {f"{word}." for word in GAP_WORDS if word.isalpha()}  # "Abs."
GAP_WORDS |= {"n.a", "n.d", "n.c", "n.r"}
DRY_WORDS = frozenset(
    {"t", "tr", "trc", "tce", "trace", "traces", "traza", "traço", "ip", "gouttes"}
    | {"nil", "dry", "no rain", "no flow", "zero"}
    | {"sec", "à sec", "a sec", "assec", "néant", "neant", "nt", "rien", "pas de pluie", "seco"}
    | {f"<{space}0{mark}{x}" for space in ("", " ") for mark in ".," for x in ("1", "05", "01")}
)
DRY_WORDS |= {f"{word}." for word in DRY_WORDS if word.isalpha()}
_DASHES = ("-", "--", "–", "—", ".")
# What a dry word and a dash are read as, until the variable that they stand in is known.
DRY, DASH = 1e-300, 2e-300
_INSTAT_TRACE, _FEWEST_DASHES = 8888, 15
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9]\d{0,2}(?P<group>[ ',.])\d{3}((?P=group)\d{3})*(?P<rest>[.,]\d*)?"
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ASK_MARK = 'may hold decimals or thousands. Name the decimal mark: decimal="," or decimal=".".'
_NINES = [-(10.0**digits - 1) for digits in range(2, 8)]


def to_number(text: str) -> float:
    """A cell as a number, a lone point or comma being the decimal mark. Gap words give NaN.

    >>> to_number("1 234,5"), to_number("LAC")
    (1234.5, nan)
    """
    tidy = _tidy(text)
    if tidy in GAP_WORDS:
        return math.nan
    value, _ = _parse(tidy)
    if value is None:
        raise ValueError(f"{text!r} is not a number")
    return value


def is_number(text: str) -> bool:
    return _parse(_tidy(text))[0] is not None


def whole_number(text: str) -> str:
    """A code or a count without what a spreadsheet has added to it. Any other text stays.

    >>> whole_number("12.0"), whole_number("1.014002E+06"), whole_number("007"), whole_number("1E5")
    ('12', '1014002', '007', '1E5')
    """
    if re.fullmatch(r"\d([.,]\d+)?E\+\d\d", text, re.IGNORECASE):
        return f"{to_number(text):.15g}"
    return re.sub(r"^(\d+)[.,]0$", r"\1", text)


def gap_values(options: Options) -> list[float]:
    """The numbers in missing=, which are in the file's units."""
    return [to_number(word) for word in options.missing if is_number(word)]


def impossible_gaps(options: Options, variable: str) -> list[float]:
    """Those that may also be in the kit's units, as the methods quote them, with no risk."""
    low, high = VARIABLES[variable].limits
    return [value for value in gap_values(options) if not low <= value <= high]


def is_gap_code(values: np.ndarray) -> np.ndarray:
    """Minus a row of nines: -99, -99.9, -999, -999.99, -9999 and so on."""
    found = values <= -99
    if found.any():
        suspects = values[found]
        whole = np.ceil(suspects)
        fraction = (whole - suspects).round(4)
        nines = np.isin(fraction, [0, 0.9, 0.99, 0.999, 0.9999, 1])
        found[found] = np.isin(whole, _NINES) & nines
    return found


def settle_dry_days(values: np.ndarray, variable: str, times: np.ndarray, file: str) -> None:
    """Make 0 of the words and codes for a trace or a dry day, in what can run dry."""
    if (dashes := values == DASH).any():
        # A daily register of rain that never writes 0 must write its dry days as dashes.
        is_register = variable == "pr" and np.timedelta64(1, "D") in np.diff(np.unique(times))
        are_many = dashes.sum() > max(_FEWEST_DASHES, values.size / 5)
        if are_dry := is_register and are_many and not (values == 0).any():
            warn(Message("io.dashes", file=file))
        values[dashes] = 0 if are_dry else np.nan
    values[values == DRY] = 0 if variable in ("pr", "flow", UNNAMED) else np.nan
    if variable in ("pr", UNNAMED) and (traces := values == _INSTAT_TRACE).any():
        # It may be a year's rain, or a flow in a table that does not name its variable.
        is_code = np.nanmin(values) < 50 if variable == "pr" else (values == 0).mean() > 0.3
        values[traces] = 0 if is_code else _INSTAT_TRACE


def _tidy(text: str) -> str:
    if not text.isascii():
        text = re.sub("[²³¹]", "^", text)  # a footnote mark must not turn into a digit
        text = unicodedata.normalize("NFKC", text).replace("’", "'")
        text = re.sub(r"^\s*[−–](?=.)", "-", text)
    return text.strip().lower()


def _parse(text: str) -> tuple[float | None, str | None]:
    """The value, if any, and the decimal mark that the text shows."""
    if _PLAIN.fullmatch(text):
        mark = "," if "," in text else "." if "." in text else None
        return float(text.replace(",", ".")), mark
    grouped = _GROUPED.fullmatch(text)
    if not grouped or (grouped["rest"] or "").startswith(grouped["group"]):
        return None, None
    mark = (grouped["rest"] or "")[:1] or {",": ".", ".": ","}.get(grouped["group"])
    return float(text.replace(grouped["group"], "").replace(",", ".")), mark


def is_among(values: Any, codes: Sequence[float]) -> Any:
    """Equal to one of `codes`, to the digits that a message or single precision keeps."""
    found = values != values
    for code in codes:
        found = found | (abs(values - code) <= 1e-7 * abs(code))
    return found


class NumberReader:
    """Turns a sheet's columns into floats, and learns the decimal mark from what it meets.

    A column may hold numbers or text, never both: `text_only` lists those that held text.
    `dry_words` are read as `DRY`, and dashes then as `DASH`. With `no_thousands`, 1.234 and 1,234
    need no other number to settle them.
    """

    def __init__(
        self,
        sheet: Sheet,
        labels: Mapping[int, str],
        options: Options,
        no_thousands: bool = False,
        dry_words: Collection[str] = (),
    ) -> None:
        self._sheet, self.labels, self._given = sheet, labels, options.decimal
        self._words = dict.fromkeys(GAP_WORDS, math.nan) | dict.fromkeys(dry_words, DRY)
        self._words |= dict.fromkeys(_DASHES if dry_words else (), DASH)
        self._words |= dict.fromkeys(map(_tidy, options.missing), math.nan)
        self._gap_values = gap_values(options)
        self._marks: set[str] = set()
        # Those who write a point for thousands do not part their cells with commas.
        self._usual = ".," if no_thousands else "." if sheet.separator == "," else ""
        self._with_numbers = np.zeros(len(labels), bool)
        self.text_only: dict[int, tuple[int, str]] = {}

    def learn(self, texts: Iterable[str]) -> None:
        """Note the decimal marks that these cells show beyond doubt."""
        for text in map(_tidy, texts):
            if not (text in self._words or _EITHER_WAY.fullmatch(text)):
                self._marks.update(_parse(text)[1] or "")
            if self._usual == "." and len(text) == 3 and text.isdecimal():
                self._usual = ""  # 950 beside 1.402

    def likely_decimal(self) -> str | None:
        """The mark for pandas to try. A column that it cannot parse comes back as text."""
        return self._decimal() or ("." if self._usual == ".," and not self._marks else None)

    def read(self, frame: pd.DataFrame) -> np.ndarray:
        """The columns of `labels`, as floats."""
        cells = frame[list(self.labels)]
        is_parsed = np.array([dtype.kind in "if" for dtype in cells.dtypes], bool)
        values = np.zeros(cells.shape, order="F")
        values[:, is_parsed] = (cells if is_parsed.all() else cells.loc[:, is_parsed]).to_numpy()
        if "inf" in self._words:
            values[np.isinf(values)] = np.nan
        if not is_parsed.all():
            values[:, ~is_parsed] = self._from_texts(cells.loc[:, ~is_parsed])
        is_text = np.isinf(values)
        values[is_text | is_among(values, self._gap_values)] = np.nan
        for column in np.flatnonzero(~self._with_numbers):
            numbers = values[:, column]
            self._with_numbers[column] = ((numbers <= 0) | (numbers > DASH)).any()
        for column in np.flatnonzero(is_text.any(axis=0)):
            row = is_text[:, column].argmax()
            first = cells.index[row], str(cells.iat[row, column]).strip()[:60]
            self.text_only.setdefault(cells.columns[column], first)
        for at, has_numbers in zip(self.labels, self._with_numbers, strict=True):
            if has_numbers and at in self.text_only:
                raise self.text_error(at)
        return values

    def settled(self, place: Mapping[str, str]) -> dict[str, str]:
        """A station's place, in which an altitude or an area of 1,080 is read as the file shows."""
        cells = dict(place)
        for role in place.keys() & {"alt", "area"}:
            if number := re.fullmatch(rf"({_EITHER_WAY.pattern}) ?(m|km[2²])?", place[role]):
                if (value := self._value(number[1])) is not None:
                    cells[role] = str(value)
                elif number[1][-4] not in place.get("lat", ""):  # whose mark is decimal
                    raise InputError(f"{self._sheet.name}: the {role} {number[0]!r} {_ASK_MARK}")
        return cells

    def text_error(self, at: int) -> InputError:
        (line, cell), label = self.text_only[at], self.labels[at]
        if _tidy(cell) in DRY_WORDS:
            remedy = 'If it is a dry day, give variable="pr", or write 0'
        elif re.search(r"\d", cell):  # a measurement, which missing= would lose
            remedy = "Write the number alone"
        else:
            remedy = f"Write its value, or only if nothing was observed, give missing=[{cell!r}]"
        if len(self.labels) > 1:
            remedy += f". To leave the column out, give columns={{{label!r}: None}}"
        return self._sheet.error(line, f"{cell!r} in column {label!r} is not a number. {remedy}.")

    def _from_texts(self, cells: pd.DataFrame) -> np.ndarray:
        codes, distinct = pd.factorize(cells.to_numpy(object, na_value="").ravel())
        texts = [_tidy(str(cell)) for cell in distinct]
        self.learn(texts)
        values = [self._value(text) for text in texts]
        if None in values:
            code = values.index(None)
            row, column = np.argwhere(codes.reshape(cells.shape) == code)[0]
            cell = f"{texts[code]!r} in column {self.labels[cells.columns[column]]!r}"
            raise self._sheet.error(cells.index[row], f"{cell} {_ASK_MARK}")
        return np.array(values, float)[codes].reshape(cells.shape)

    def _decimal(self) -> str | None:
        return self._given or (next(iter(self._marks)) if len(self._marks) == 1 else None)

    def _value(self, text: str) -> float | None:
        """Infinite for text, and None for 1,234 or 1.234 if no other number settles them."""
        if text in self._words:
            return self._words[text]
        value, mark = _parse(text)
        if not (mark and _EITHER_WAY.fullmatch(text)):
            return math.inf if value is None or (mark and mark != (self._given or mark)) else value
        if self._decimal() == mark or (not self._given and not self._marks and mark in self._usual):
            return value
        return float(text.replace(mark, "")) if self._decimal() else None
