"""The same fish in each format, and through each kind of compression."""

import bz2
import gzip
import io
import lzma
import zipfile

import pandas as pd
import pytest
import rdata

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
    import xlwt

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
