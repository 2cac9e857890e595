from pathlib import Path

import openpyxl
import pytest


@pytest.fixture(scope="session")
def files():
    """Small files written for these tests. Most hold the same network of four nodes."""
    return Path(__file__).parent / "files"


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def noted():
    return lambda network, text: any(text in note for note in network.notes)


@pytest.fixture
def workbook(tmp_path):
    """Sheets are CSV text or rows. A cell ``(value, format)`` has a number format."""

    def workbook(sheets, merged=()):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            if isinstance(rows, str):
                rows = [
                    [float(c) if c[:1].isdigit() else c or None for c in row.split(",")] for row in rows.split("\n")
                ]
            for line, row in enumerate(rows, 1):
                for column, cell in enumerate(row, 1):
                    value, layout = cell if isinstance(cell, tuple) else (cell, "General")
                    sheet.cell(line, column, value).number_format = layout
        for title, cells in merged:
            book[title].merge_cells(cells)
        book.save(tmp_path / "plan.xlsx")
        return tmp_path / "plan.xlsx"

    return workbook
