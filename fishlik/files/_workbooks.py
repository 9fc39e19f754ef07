"""The sheets of a workbook as rows of cells.

python-calamine reads the values. It gives a merged block's value to its first cell alone, and an error such as #DIV/0!
as an empty cell. Either would lose fish without a word, so both are put right here.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO
from xml.etree import ElementTree

from fishlik.files._streams import ZIP, first_bytes
from fishlik.files._text import Row

Place = tuple[int, int]  # a cell's row and column, from 0
_ERROR_CELL = re.compile(rb'<(?:\w+:)?c\b(?=[^>]*\bt="e")[^>]*\br="([A-Z]+)(\d+)"[^>]*>.*?<(?:\w+:)?v>([^<]*)<', re.S)


@dataclass(frozen=True)
class Merged:
    """A cell that has its value from a merged block. That suits a year or a label, but would repeat a count."""

    value: Any

    def __str__(self) -> str:
        return str(self.value)


@dataclass
class _Repairs:
    """What one sheet's values leave out."""

    errors: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, Place]] = field(default_factory=list)  # the first and the last cell of each block


def workbook_sheets(stream: BinaryIO, name: str) -> dict[str, Iterator[Row]]:
    """The rows of each sheet that is not empty, by its title."""
    from python_calamine import CalamineWorkbook

    is_zipped = first_bytes(stream).startswith(ZIP)
    book = CalamineWorkbook.from_filelike(stream)
    stream.seek(0)
    repairs = _repairs_of_zipped(zipfile.ZipFile(stream)) if is_zipped else _repairs_of_xls(stream.read())
    sheets = {}
    for title in book.sheet_names:
        sheet = book.get_sheet_by_name(title)
        if sheet.height:
            of_sheet = repairs.get(title, _Repairs())
            of_sheet.merged += sheet.merged_cell_ranges or []
            sheets[title] = _rows(sheet, of_sheet)
    return sheets


def _rows(sheet: Any, repairs: _Repairs) -> Iterator[Row]:
    """A block that is merged over several rows gives its value to each. One that spans columns is a title."""
    first_column = sheet.start[1]
    filled: dict[int, dict[int, Any]] = {}  # by row and column
    for (row, column), error in repairs.errors.items():
        filled.setdefault(row, {})[column - first_column] = error
    blocks: dict[int, list[tuple[int, int]]] = {}  # by first row: the column, and the last row
    for (top, column), (bottom, _) in repairs.merged:
        if first_column <= column <= sheet.end[1]:
            blocks.setdefault(top, []).append((column - first_column, min(bottom, sheet.end[0])))

    for number, values in enumerate(sheet.iter_rows()):
        # A workbook keeps every number as a float, and haul 7 was not typed as 7.0.
        cells = [int(cell) if isinstance(cell, float) and cell.is_integer() else cell for cell in values]
        for column, value in filled.pop(number, {}).items():
            if 0 <= column < len(cells):
                cells[column] = value
        for column, bottom in blocks.get(number, ()):
            for row in range(number + 1, bottom + 1):
                filled.setdefault(row, {})[column] = Merged(cells[column])
        yield cells


def _repairs_of_xls(content: bytes) -> dict[str, _Repairs]:
    import xlrd

    repairs = {}
    for sheet in xlrd.open_workbook(file_contents=content, verbosity=0, ragged_rows=True).sheets():
        repairs[sheet.name] = _Repairs()
        for row in range(sheet.nrows):
            for column, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    error = xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR!")
                    repairs[sheet.name].errors[row, column] = error
    return repairs


def _repairs_of_zipped(archive: zipfile.ZipFile) -> dict[str, _Repairs]:
    if "content.xml" in archive.namelist():
        return _repairs_of_ods(archive)
    return _repairs_of_xlsx(archive) if "xl/workbook.xml" in archive.namelist() else {}


def _attribute(element: ElementTree.Element, name: str, default: str = "") -> str:
    """Whatever its namespace."""
    return next((value for key, value in element.items() if key.rpartition("}")[2] == name), default)


def _repairs_of_xlsx(archive: zipfile.ZipFile) -> dict[str, _Repairs]:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")).lstrip("/") for link in links}
    repairs = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
        content = archive.read(parts[_attribute(sheet, "id")])
        errors = {}
        for letters, row, error in _ERROR_CELL.findall(content) if b't="e"' in content else ():
            column = 0
            for letter in letters:
                column = 26 * column + letter - ord("A") + 1
            errors[int(row) - 1, column - 1] = error.decode()
        repairs[_attribute(sheet, "name")] = _Repairs(errors)
    return repairs


def _repairs_of_ods(archive: zipfile.ZipFile) -> dict[str, _Repairs]:
    content = archive.read("content.xml")
    if b"number-rows-spanned" not in content and b'value-type="error"' not in content:
        return {}
    repairs = {}
    for sheet in ElementTree.fromstring(content).findall(".//{*}table"):
        of_sheet = repairs[_attribute(sheet, "name")] = _Repairs()
        row = 0
        for cells in sheet.findall(".//{*}table-row"):
            column = 0
            for cell in cells:
                height = int(_attribute(cell, "number-rows-spanned", "1"))
                if height > 1:
                    of_sheet.merged.append(((row, column), (row + height - 1, column)))
                if "error" in cell.attrib.values():
                    of_sheet.errors[row, column] = "".join(cell.itertext()) or "#ERROR!"
                column += int(_attribute(cell, "number-columns-repeated", "1"))
            row += int(_attribute(cells, "number-rows-repeated", "1"))
    return repairs
