"""Hub'Eau's JSON answers, seen as a sheet with one row a record."""

import json
from collections.abc import Iterator
from pathlib import Path

from kit.core.errors import InputError, warn
from kit.io import _limits
from kit.io._bytes import raw_blocks
from kit.io._delimited import stem
from kit.io._sheet import Row, Sheet
from kit.io._workbook import cell_text


def is_json(file: Path) -> bool:
    start = next(raw_blocks(file), b"")[:200].translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return start.startswith((b'{"', b"[{"))


class JsonSheet(Sheet):
    def __init__(self, file: Path) -> None:
        content = bytearray()
        for block in raw_blocks(file):
            content += block
            _limits.check_size(file.name, len(content), _limits.JSON_BYTES)
        try:
            answer = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{file.name} is not valid JSON ({error}). Fetch it again.") from None
        records = answer.get("data") if isinstance(answer, dict) else answer
        if not (
            isinstance(records, list) and records and all(isinstance(x, dict) for x in records)
        ):
            raise InputError(f'{file.name} has no list of records under "data", as Hub\'Eau gives.')
        if isinstance(answer, dict) and answer.get("next"):
            warn(f"{file.name} is one page of a longer answer. kit.datasets.hubeau fetches all.")
        self._records = records
        super().__init__(file.name, [stem(file)])

    def rows(self) -> Iterator[Row]:
        labels = list(dict.fromkeys(key for record in self._records for key in record))
        yield 0, labels
        for number, record in enumerate(self._records, start=1):
            yield number, [cell_text(record.get(label)) for label in labels]
