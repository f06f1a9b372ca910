"""What the kit says to farmers: one file for each language, with the same keys in all."""

import datetime
import math
import numbers
import re
import string
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from kit.core.errors import check_choice
from kit.core.variables import EVERY_VARIABLE

LANGUAGES = ("en", "fr")


@dataclass(frozen=True, eq=False)
class Wording:
    """The sections of a language's file, and its way with numbers and dates."""

    language: str
    sections: dict[str, Any]

    def __getitem__(self, section: str) -> Any:
        return self.sections[section]

    def number(self, value: float, digits: int = 0, *, signed: bool = False) -> str:
        """
        >>> wording("fr").number(-2.54, 1), wording("en").number(1250, signed=True)
        ('−2,5', '+1,250')
        """
        rounded, marks = round(float(value), digits), self["numbers"]
        sign = "−" if rounded < 0 else "+" if signed and rounded > 0 else ""
        local = {ord(","): marks["thousands"], ord("."): marks["decimal"]}
        return sign + f"{abs(rounded):,.{digits}f}".translate(local)

    def percent(self, share: float) -> str:
        return self["numbers"]["percent"].format(self.number(100 * share))

    def amount(self, value: float, units: str, digits: int = 0) -> str:
        """
        >>> wording("fr").amount(1.5, "days", 1), wording("en").amount(1.5, "days", 1)
        ('1,5 jour', '1.5 days')
        """
        text, marks = self.number(value, digits), self["numbers"]
        is_one = text == "1" or abs(round(value, digits)) < marks["singular_below"]
        unit = self["singular"].get(units, self.unit(units)) if is_one else self.unit(units)
        return f"{text} {unit}" if unit else text

    def unit(self, units: str) -> str:
        return self["units"].get(units, units)

    def label(self, english: str) -> str:
        """The name of a column, a sheet or a step."""
        return self["labels"].get(english, english)

    def figures(self, text: str) -> str:
        """Text that is only a decimal number or an ISO date, written the local way.

        >>> wording("fr").figures("+0.25"), wording("fr").figures("1987-05-02")
        ('+0,25', '02/05/1987')
        """
        if day := re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)", text):
            return self["dates"]["short"].format(year=day[1], month=day[2], day=day[3])
        marks = {ord("."): self["numbers"]["decimal"], ord(","): self["numbers"]["thousands"]}
        return text.translate(marks) if re.fullmatch(r"[-+]?\d[\d,.]*", text) else text

    def date(self, month: int, day: int) -> str:
        """
        >>> wording("fr").date(8, 1), wording("en").date(8, 1)
        ('1er août', '1 August')
        """
        dates = self["dates"]
        return f"{dates['first'] if day == 1 else day} {dates['months'][month - 1]}"


class Message:
    """A warning, a flag or a reason, which is put into words only when it is shown.

    The key ``"study.closed"`` names the table ``[closed]`` of ``messages/study.toml``, which has
    the texts `en` and `fr`, and may have `short.en` and `short.fr` for a report's first page.
    `stations`, `variables` and `indicators` say what it concerns; none means all. They serve as
    fields too. A field is text, which is never changed, a number, a date, a message, or a list.

    >>> told = Message("core.period", first=1990, last=datetime.date(2000, 5, 1))
    >>> str(told), told.text("fr")
    ('from 1990 to 2000-05-01', 'de 1990 à 01/05/2000')
    """

    def __init__(
        self,
        key: str,
        *,
        stations: Iterable[object] = (),
        variables: Iterable[object] = (),
        indicators: Iterable[object] = (),
        **fields: Any,
    ) -> None:
        self.key, self.fields = key, {name: _as_field(x) for name, x in fields.items()}
        self.stations, self.variables, self.indicators = (
            (names,) if isinstance(names, str) else tuple(map(str, names))
            for names in (stations, variables, indicators)
        )

    @classmethod
    def of(cls, said: "str | Message | Exception") -> "Message":
        """The message of a warning or an error. Plain text stays as it is in every language."""
        content = said.args[0] if isinstance(said, Exception) and said.args else said
        return content if isinstance(content, Message) else cls("core.text", text=str(said))

    def about(self, **subjects: Iterable[object]) -> "Message":
        """The same message, with other `stations`, `variables` or `indicators`."""
        return Message(self.key, **(self._subjects | subjects), **self.fields)

    def named(self, names: Mapping[str, str]) -> "Message":
        """The same message, with the stations' `names` in place of their codes, in fields too."""

        def renamed(field: Any) -> Any:
            if isinstance(field, tuple):
                return tuple(map(renamed, field))
            return field.named(names) if isinstance(field, Message) else field

        subjects = self._subjects | {"stations": [names.get(x, x) for x in self.stations]}
        return Message(self.key, **subjects, **{k: renamed(x) for k, x in self.fields.items()})

    def under(self, label: "str | Message") -> "Message":
        """The same message after a label, as in "Tx: ..."."""
        return Message("core.labelled", **self._subjects, label=label, text=self)

    def text(self, language: str = "en") -> str:
        return self._worded(_texts(self.key)[language], language)

    def short(self, language: str = "en") -> str | None:
        """Its form in a few words, if it has one."""
        if self.key == "core.labelled":
            return self.fields["text"].short(language)
        forms = _texts(self.key).get("short")
        return self._worded(forms[language], language) if forms else None

    def to_json(self) -> dict[str, Any]:
        fields = {name: _to_json(x) for name, x in self.fields.items()}
        return {"key": self.key} | {k: list(x) for k, x in self._subjects.items() if x} | fields

    @classmethod
    def from_json(cls, saved: Mapping[str, Any]) -> "Message":
        return cls(**{name: _from_json(x) for name, x in saved.items()})

    @property
    def _subjects(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("stations", "variables", "indicators")}

    def _worded(self, template: str, language: str) -> str:
        symbols = tuple(
            EVERY_VARIABLE[x].french if x in EVERY_VARIABLE else x for x in self.variables
        )
        fields = self.fields | self._subjects | {"variables": symbols}
        return _Formatter(wording(language)).format(template, **fields)

    def __str__(self) -> str:
        return self.text()

    def __repr__(self) -> str:
        return repr(self.text())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Message) and self.to_json() == other.to_json()

    def __hash__(self) -> int:
        return hash((self.key, self.stations, self.variables))


class _Formatter(string.Formatter):
    def __init__(self, words: Wording) -> None:
        self.words = words

    def format_field(self, value: Any, spec: str) -> str:
        """For a list, `spec` is the most items to name."""
        if isinstance(value, Message):
            return value.text(self.words.language)
        if isinstance(value, tuple):
            most = int(spec or 8)
            named = ", ".join(self.format_field(item, "") for item in value[:most])
            if len(value) <= most:
                return named
            return Message("core.more", items=named, count=len(value) - most).text(
                self.words.language
            )
        if isinstance(value, str):
            return value
        is_bare_float = isinstance(value, float) and not spec
        return self.words.figures(format(value, "g" if is_bare_float else spec))


def _as_field(value: Any) -> Any:
    """One of the few types that a message can word and save."""
    if isinstance(value, str | Message):
        return value
    if isinstance(value, datetime.date):
        return datetime.date(value.year, value.month, value.day)
    if isinstance(value, numbers.Real):
        number = float(value)
        if isinstance(value, numbers.Integral):
            return int(number)
        return number if math.isfinite(number) else str(number)
    return tuple(map(_as_field, value)) if isinstance(value, Iterable) else str(value)


def _to_json(value: Any) -> Any:
    if isinstance(value, Message):
        return value.to_json()
    if isinstance(value, datetime.date):
        return {"date": value.isoformat()}
    return list(map(_to_json, value)) if isinstance(value, tuple) else value


def _from_json(value: Any) -> Any:
    if isinstance(value, dict):
        if "key" in value:
            return Message.from_json(value)
        return datetime.date.fromisoformat(value["date"])
    return list(map(_from_json, value)) if isinstance(value, list) else value


def _texts(key: str) -> dict[str, Any]:
    package, name = key.split(".")
    return _toml(f"messages/{package}")[name]


@cache
def _toml(name: str) -> dict[str, Any]:
    text = (Path(__file__).parent / f"{name}.toml").read_text(encoding="utf-8")
    # A tilde in the files is a space at which a line must not break.
    return tomllib.loads(text.replace("~", "\xa0"))


def wording(language: str) -> Wording:
    return Wording(language, _toml(check_choice("language", language, LANGUAGES)))
