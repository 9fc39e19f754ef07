"""Plain tables, as people really save them: each is read correctly, or refused with its cause."""

import io
import zipfile

import openpyxl
import pandas as pd
import pytest

import fishlik as fl
from fishlik import limits

HEADER = ["year", "length", "age", "count"]
FISH = [[2001, 20.5, 1, 3], [2001, 31, 2, 1200], [2002, 42.25, 3, 1], [2002, 44, 3, 2]]
CLEAN = pd.DataFrame(FISH, columns=HEADER)


def text(rows=FISH, header=HEADER, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


def read(tmp_path, content, name="fish.csv", file=None, **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return fl.age_length_data(fl.TableFile(tmp_path / name, **file or {}), **{"bin_width": 5} | options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


SAME = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": text().encode("utf-16-le"),
    "legacy code page": text(header=["Année", "Length", "Age", "N"]).encode("cp1252"),
    "semicolons and decimal commas": text(delimiter=";").replace(".", ",").replace("1200", "1.200"),
    "thousands": text().replace("1200", '"1,200"'),
    "spaces": text(delimiter="   "),
    "title and blank rows": "Cod, 2001 to 2002\nby age\n\n" + text().replace("\n", "\r\n,,,\r\n"),
    "separator line": "sep=;\n" + text(delimiter=";"),
    "case, spaces and units": text(header=[" YR ", "TL (cm)", "Age ", "Frequency"], delimiter=" , "),
    "row names from R": text([[f'"{i}"', *row] for i, row in enumerate(FISH, 1)], delimiter=" "),
    "total row": text([*FISH, ["Total", "", "", 1206]]),
    "comments, and a month that is not needed": text(
        [[f"#{i}", "summer", *row] for i, row in enumerate(FISH)], ["id", "month", *HEADER]
    )
    + "# the end\n",
    "repeated header": text(FISH[:2]) + text(FISH[2:]),
    "dates": text([[f"03/02/{row[0]}", *row[1:]] for row in FISH], ["date", *HEADER[1:]]),
    "length by age matrix": "year,length,a1,a2,a3\n2001,20.5,3,,\n2001,31,,1200,\n2002,42.25,,,1\n2002,44,0,0,2\n",
    "workbook": workbook(fish=[["Cod"], [], HEADER, *FISH]),
}


@pytest.mark.parametrize("form", SAME)
def test_a_table_as_people_save_it_reads_as_a_clean_one(tmp_path, form):
    pd.testing.assert_frame_equal(
        read(tmp_path, SAME[form]).aged_rows[HEADER], fl.age_length_data(CLEAN).aged_rows[HEADER]
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("year,length,age1,age2\n2001,20,3,3\n2001,20,2,3\n", "several readings of each fish"),
        ("year length age sex\n2001 20 3 F\n2001 3 F\n", "row 3 has 3 cells"),
        (text([[*row, 9] for row in FISH], ["year", "tl", "age", "n", "fl"]), "'tl' and 'fl' could each be the length"),
        (text().replace("20.5", "20,5"), "row 2 has 5 cells"),
        (text()[:-5], "row 5 has 2 cells"),
        (text().replace("20.5", '"20.5'), "quotation mark"),
        ("year;length;age;count\n2001;20;1;1,200\n", "decimal mark or a thousands mark"),
        ("year;length;age\n2001;20,5;1\n2001;20.5;1\n", "row 3.*Use one mark throughout"),
        ("date,length,age\n03/02/01,20,1\n", "no four-digit year"),
        (text([*FISH, ["All years", "", "", 1206]]), "row 6, column 'year'"),
        (text([[2001, 20, 1, i] for i in range(1, 30)], [*HEADER[:3], "number"]), "numbers the fish"),
        (workbook(north=[HEADER, *FISH], south=[HEADER, *FISH]), "several sheets"),
        (workbook(fish=[HEADER])[:900], "damaged"),
        (text([*FISH, [2001, 90_000, 1, 1]]), "Is 90000 a mistake"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_is_in_doubt_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(fl.InputError, match=message):
        read(tmp_path, content)


def test_the_user_can_choose_between_two_length_columns(tmp_path):
    content = text([[*row, 9] for row in FISH], ["year", "tl", "age", "n", "fl"])
    data = read(tmp_path, content, columns={"length": "FL"})
    assert set(data.aged_rows.length) == {9}
    assert "count = 'n'" in data.notes[0]


def test_the_user_can_give_the_decimal_mark(tmp_path):
    assert read(tmp_path, "year;length;age;count\n2001;20;1;1,200\n", file={"decimal": ","}).aged.sum() == 1.2


def test_the_user_can_choose_a_sheet(tmp_path):
    content = workbook(north=[HEADER, *FISH], south=[HEADER, FISH[0]])
    assert read(tmp_path, content, file={"sheet": "south"}).aged.sum() == 3


def test_the_user_can_give_the_encoding(tmp_path):
    content = "year,length,age,lake\n2001,20,1,Łebsko\n".encode("cp1250")
    data = read(tmp_path, content, file={"encoding": "cp1250"}, by="lake")
    assert data.aged_rows.lake[0] == "Łebsko"


@pytest.fixture
def one_table(tmp_path):
    """Two aged fish and six unaged; then rows with no length, with no year, and with neither length nor age."""
    ages = ["2", "16+", "", "NA", "n/a", "-9", "-9.0", "#N/A"]
    measured = [[2001, 30, age, 1] for age in ages]
    return read(tmp_path, text([*measured, [2001, "NA", 2, 4], ["", 30, 2, 5], [2001, -9, "", 6]]))


def test_one_table_holds_aged_and_unaged_fish(one_table):
    assert (one_table.aged.sum(), one_table.unaged.sum(), one_table.aged_only.sum()) == (2, 6, 4)


def test_an_age_with_a_plus_sets_the_plus_group(one_table):
    assert (one_table.ages.tolist(), one_table.plus_group) == ([2, 16], 16)


def test_rows_that_are_left_out_are_counted(one_table):
    assert "left out 5 fish in 1 row with no year (row 11)" in one_table.warnings[0]
    assert "6 fish in 1 row with neither" in one_table.warnings[1]


def test_a_plus_group_above_that_of_the_table_is_refused(tmp_path):
    with pytest.raises(fl.InputError, match="at most 16"):
        read(tmp_path, text([[2001, 30, "16+", 1]]), plus_group=20)


@pytest.mark.parametrize(
    "content",
    ["year,X20,X25\n2001,4,5\n2002,0,6\n", ",20,25\n2001,4,5\n2002,,6\n", "length,2001,2002\n20,4,0\n25,5,6\n"],
)
def test_lengths_may_be_a_matrix(tmp_path, content):
    (tmp_path / "lengths.csv").write_text(content)
    assert fl.age_length_data(None, tmp_path / "lengths.csv", bin_width=5).lengths.tolist() == [[4, 5], [0, 6]]


def test_arrays_over_the_limit_are_refused():
    with pytest.raises(fl.InputError, match="over the limit of 50,000,000 cells"):
        fl.age_length_data(pd.DataFrame({"year": range(500), "age": range(500), "length": range(500)}), bin_width=1)


def test_a_zip_that_expands_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "UNZIPPED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("big.csv", "0" * 20_000)
    with pytest.raises(fl.InputError, match="unzips to"):
        fl.read_datras(tmp_path / "big.zip", "cod")


def test_a_file_over_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    with pytest.raises(fl.InputError, match="over the limit"):
        read(tmp_path, text())


def test_labels_that_differ_only_in_case_get_a_warning(tmp_path):
    content = "year,length,age,lake\n2001,20,1,Léman\n2001,20,1,Le\u0301man\n2001,20,1,LÉMAN\n"
    assert "'Léman', 'LÉMAN' are kept apart" in read(tmp_path, content, by="lake").warnings[0]


def test_labels_that_may_be_garbled_get_a_warning(tmp_path):
    content = "year,length,age,lake\n2001,20,1,Ладога\n".encode("cp1251")
    assert "may be garbled" in read(tmp_path, content, by="lake").warnings[0]


def test_months_by_name_and_an_error_cell_in_the_first_column(tmp_path):
    data = read(tmp_path, "age,year,length,month\n1,2001,20,March\n#N/A,2001,30,07\n")
    assert data.length_rows.month.tolist() == [3, 7]
