"""Telling the field's own file formats from plain tables."""

import os
from itertools import islice
from pathlib import Path

from fishlik.files._datras_records import delimiter_of
from fishlik.files._files import is_zip, open_checked, open_zip, text_lines


def native_format(path: str | os.PathLike[str]) -> str | None:
    """Either "datras", "ss3", or None for anything else."""
    if not Path(path).is_file():
        return None
    with open_checked(path) as stream:
        if is_zip(stream):
            return None if "xl/workbook.xml" in open_zip(stream, str(path)).namelist() else "datras"
        lines = (line.split("#")[0].strip() for line in islice(text_lines(stream, str(path), None, []), 200))
        first = list(islice(filter(None, lines), 3))
    if any(map(delimiter_of, first)):
        return "datras"
    return "ss3" if len(first) == 3 and all(line.isdigit() for line in first) else None
