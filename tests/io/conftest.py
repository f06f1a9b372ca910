import openpyxl
import pytest


@pytest.fixture
def text_file(tmp_path):
    """Write lines to a file and give its path."""

    def write(*lines, name="data.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes("\n".join([*lines, ""]).encode(encoding))
        return tmp_path / name

    return write


@pytest.fixture
def workbook(tmp_path):
    """Write lists of rows as the sheets of a workbook and give its path."""

    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write
