"""The same fish in each format, and through each kind of compression."""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import rdata
import xlwt

import fishlik as fl
from fishlik import limits

FISH = pd.DataFrame(
    {
        "year": [2001, 2001, 2002, 2002],
        "length": [20.5, 31.0, 42.25, 44.0],
        "age": [1, 2, 3, 3],
        "count": [3.0, 1200.0, 1.0, 2.0],
        "haul": ["007", "7", "1e3", "Łeba"],
    }
).astype({"haul": object})
CSV = FISH.to_csv(index=False).encode()


def zipped(content):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("fish.csv", content)
    return stream.getvalue()


PACKERS = {"gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zip": zipped}
WRITERS = {name: lambda path, pack=pack: path.write_bytes(pack(CSV)) for name, pack in PACKERS.items()} | {
    "parquet": FISH.to_parquet,
    "feather": FISH.to_feather,
    "xlsx": lambda path: FISH.to_excel(path, index=False),
    "rds": lambda path: rdata.write_rds(path, FISH),
    "rda": lambda path: rdata.write_rda(path, {"notes": "caught in spring", "fish": FISH}),
}


@pytest.mark.parametrize("ending", WRITERS)
def test_each_format_gives_the_same_fish_and_labels_whatever_the_file_is_called(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"fish.{ending}")
    found = fl.age_length_data(path.rename(tmp_path / "fish.dat"), haul="haul").aged_rows
    pd.testing.assert_frame_equal(found[FISH.columns], FISH, check_dtype=False)


@pytest.mark.parametrize("ending", WRITERS)
def test_a_file_cut_short_is_called_damaged(tmp_path, ending):
    WRITERS[ending](path := tmp_path / f"fish.{ending}")
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(fl.InputError, match="damaged"):
        fl.age_length_data(path)


@pytest.mark.parametrize("ending", PACKERS)
def test_compressed_input_has_the_limit_of_archives(tmp_path, monkeypatch, ending):
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", 10_000)
    (path := tmp_path / "fish").write_bytes(PACKERS[ending](CSV * 1000))
    with pytest.raises(fl.InputError, match="unzips to more than"):
        fl.age_length_data(path)


def test_an_old_workbook(tmp_path):
    sheet = (book := xlwt.Workbook()).add_sheet("fish")
    for i, row in enumerate([FISH.columns, *FISH.itertuples(index=False)]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path := tmp_path / "fish.xls")
    pd.testing.assert_frame_equal(
        fl.age_length_data(path, haul="haul").aged_rows[FISH.columns], FISH, check_dtype=False
    )


def test_a_format_that_is_not_read_is_named_with_no_talk_of_encodings(tmp_path):
    (path := tmp_path / "fish.db").write_bytes(b"SQLite format 3\0" + bytes(100))
    with pytest.raises(fl.InputError, match="an SQLite database"):
        fl.age_length_data(path)


R_FILES = Path(__file__).parent / "r"


@pytest.mark.parametrize("name", ["integer64.rds", "with_functions.rda", "with_lists.rds"])
def test_r_files_with_more_than_plain_columns(name):
    assert fl.catch_curve(R_FILES / name)._observed.tolist() == [[0, 80, 40, 20, 10]]


def test_a_workspace_with_several_tables_asks_which():
    with pytest.raises(fl.InputError, match="north, south"):
        fl.catch_curve(R_FILES / "two_matrices.rda")
    assert fl.catch_curve(fl.TableFile(R_FILES / "two_matrices.rda", sheet="south"))._observed.sum() == 490


def write_xlsx(path, last_count):
    book = openpyxl.Workbook()
    for row in [
        [],
        [None, "year", "age", "count"],
        [None, 2001, 1, 8],
        [None, None, 2, 4],
        [None, 2002, 1, last_count],
    ]:
        book.active.append(row)
    book.active.merge_cells("B3:B4")
    book.save(path)


def write_xls(path, last_count):
    book = xlwt.Workbook()
    sheet = book.add_sheet("fish")
    sheet.write_merge(1, 2, 0, 0, 2001)
    cells = {(0, 0): "year", (0, 1): "age", (0, 2): "count", (1, 1): 1, (1, 2): 8, (2, 1): 2, (2, 2): 4}
    for place, cell in (cells | {(3, 0): 2002, (3, 1): 1}).items():
        sheet.write(*place, cell)
    if last_count == "#DIV/0!":
        sheet.row(3).set_cell_error(2, last_count)
    else:
        sheet.write(3, 2, last_count)
    book.save(path)


def write_ods(path, last_count):
    def cell(value, more=""):
        kind = (
            'office:value-type="string"'
            if isinstance(value, str)
            else f'office:value-type="float" office:value="{value}"'
        )
        error = 'office:string-value="" calcext:value-type="error"' if value == "#DIV/0!" else ""
        return f"<table:table-cell {kind} {error} {more}><text:p>{value}</text:p></table:table-cell>"

    rows = [
        cell("year") + cell("age") + cell("count"),
        cell(2001, 'table:number-rows-spanned="2"') + cell(1) + cell(8),
        "<table:covered-table-cell/>" + cell(2) + cell(4),
        cell(2002) + cell(1) + cell(last_count),
    ]
    spaces = " ".join(f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext"))
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces}><table:table table:name="fish">{body}</table:table>'
            "</office:document-content>",
        )


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_a_merged_year_is_that_of_all_its_rows(tmp_path, write):
    write(tmp_path / "fish", 6)
    assert fl.catch_curve(tmp_path / "fish", by="year")._observed.tolist() == [[0, 8, 4], [0, 6, 0]]


@pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])
def test_a_spreadsheet_s_error_is_not_a_missing_value(tmp_path, write):
    write(tmp_path / "fish", "#DIV/0!")
    with pytest.raises(fl.InputError, match="column 'count': '#DIV/0!' is a spreadsheet's error"):
        fl.catch_curve(tmp_path / "fish", by="year")


def test_a_merged_count_is_not_repeated(tmp_path):
    book = openpyxl.Workbook()
    for row in [["length", "count"], [20, 12], [21, None], [22, 12]]:
        book.active.append(row)
    book.active.merge_cells("B2:B3")
    book.save(tmp_path / "fish.xlsx")
    with pytest.raises(fl.InputError, match="row 3: the count is missing"):
        fl.age_length_data(None, tmp_path / "fish.xlsx")
