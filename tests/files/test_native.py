"""DATRAS and Stock Synthesis files. The counts expected of the made-up files were worked out from their rows."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared, stock_files

import fishlik as fl

NATIVE = SHARED / "data/native"

# Made up for these tests.
DATRAS = """\
RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,SpecVal,SubFactor,LngtCode,LngtClass,HLNoAtLngt
HL,1,XX,S1,GOV,01,1,2020,164712,1,2.0,1,30,3
HL,1,XX,S1,GOV,1,1,2020,164712,1,1,.,305,8
HL,1,XX,S1,GOV,1,1,2020,164712,1,-9.0000,1,41,2
HL,1,XX,S1,GOV,3,3,2020,164712,1,1,1,41,50
HL,1,XX,S1,GOV,1,1,2020,164744,1,1,1,30,99
RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,HaulDur,HaulVal,DataType
HH,1,XX,S1,GOV,01,1,2020,30,V,R
HH,1,XX,S1,GOV,1,1,2020,30,V,C
HH,1,XX,S1,GOV,3,3,2020,5,I,R
RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,LngtCode,LngtClas,PlusGr,Age,NoAtALK
CA,1,XX,S1,GOV,01,1,2020,164712,0,305,-9,2,2
CA,1,XX,S1,GOV,01,1,2020,164712,1,41,+,6,3
CA,1,XX,S1,GOV,01,1,2020,164712,1,41,-9,-9.0,1
"""
GENERATIONS = [
    {},
    {
        "LngtClas,": "LngtClass,",
        ",Age,": ",AgeRings,",
        "NoAtALK": "CANoAtLngt",
        "SpecCode": "ValidAphiaID",
        "164712": "126436",
    },
    {
        "RecordType": "RecordHeader",
        "LngtClass": "LengthClass",
        "LngtClas,": "LengthClass,",
        ",Age,": ",IndividualAge,",
        "NoAtALK": "NumberAtLength",
        "HLNoAtLngt": "NumberAtLength",
        "SubFactor": "SubsamplingFactor",
    },
]
SS3 = """\
2000 # first year
2001
1
12 2 1
2 3 1 2
1 -1 1 1 0 TRAWL
3 1 1 2 0 SURVEY
2000 1 1 10 0.1
-9999 0 0 0 0
1 1 0 0
2 1 0 0
-9999 1 1 1 1
0 0
2 5 10 40
1
-1 0 0 0 0 0 1  -1 0 0 0 0 0 1
2 20 30
2000 7 1 3 0 50  0.1 0.2 0.3 0.4
2001 7 2 2 0 9   4 5 4 5
-2001 7 2 0 0 9  4 5 0 0
-9999 0 0 0 0 0  0 0 0 0
2 1 2
1  -1 -1 -1 -1  0 0 0 0
-1 0 0 0 0 0 1  -1 0 0 0 0 0 1
1
2000 7 2 1 0 1 3 4 7   5 2 0 0
2000 7 2 0 0 1 -1 -1 60  30 30 0 0
-9999 0 0 0 0 0 0 0 0  0 0 0 0
"""


def in_generation(renamed):
    content = DATRAS
    for old, new in renamed.items():
        content = content.replace(old, new)
    return content


def zipped(tmp_path, content):
    with zipfile.ZipFile(tmp_path / "zipped.zip", "w") as archive:
        archive.writestr("Exchange.csv", content)
    return tmp_path / "zipped.zip"


@pytest.mark.parametrize("renamed", GENERATIONS)
def test_datras_lengths_are_in_cm_and_raised_to_the_haul(tmp_path, renamed):
    content = in_generation(renamed)
    (tmp_path / "plain.csv").write_text(content)
    for path in (tmp_path / "plain.csv", zipped(tmp_path, content)):
        aged, lengths = fl.read_datras(path, "cod")
        assert aged[["length", "age", "count"]].to_numpy().tolist() == [[30, 2, 2], [41, 6, 3]]
        assert lengths.groupby("length")["count"].sum().to_dict() == {30: 3 * 2 + 8 / 2, 41: 2 / 2 + 2}


@pytest.fixture(scope="module", params=GENERATIONS)
def datras_data(request, tmp_path_factory):
    path = zipped(tmp_path_factory.mktemp("datras"), in_generation(request.param))
    return fl.age_length_data(*fl.read_datras(path, "cod"), lengths_include_aged=True)


@pytest.mark.parametrize(
    "warning",
    [
        "SubFactor, which was taken as 1",
        "50 fish in 1 row of HL from invalid hauls",
        "1 fish in 1 row of CA with no age",
        "The 2 extra",
    ],
)
def test_datras_warnings_reach_the_data(datras_data, warning):
    assert warning in " ".join(datras_data.warnings)


def test_a_datras_plus_sets_the_plus_group(datras_data):
    assert datras_data.plus_group == 6


def test_a_datras_file_of_several_species_asks_for_one(cli, tmp_path):
    (tmp_path / "exchange.csv").write_text(DATRAS)
    status, _, errors = cli("ages", tmp_path / "exchange.csv")
    assert status == 2
    assert "--species" in errors
    assert "126436 or 164712 (cod)" in errors


def test_a_datras_file_that_is_cut_short_is_refused_at_its_last_row(cli, tmp_path):
    (tmp_path / "exchange.csv").write_text(DATRAS[:-12])
    assert "row 14" in cli("ages", tmp_path / "exchange.csv", "--species", "cod")[2]


@pytest.fixture
def ss3_file(tmp_path):
    (tmp_path / "data.ss").write_text(SS3)
    return tmp_path / "data.ss"


def test_marginal_ages_beside_conditional_ones_are_left_out(ss3_file):
    with pytest.warns(fl.FishlikWarning, match=r"left out 1 rows of ages \(sample size 60\)"):
        aged, _ = fl.read_ss3(ss3_file)
    assert aged.to_numpy().tolist() == [[2000, 2, "F", 20, 1, 5], [2000, 2, "F", 20, 2, 2]]


def test_stock_synthesis_lengths_follow_their_sex_codes(ss3_file):
    _, lengths = fl.read_ss3(ss3_file)
    assert lengths.sex.tolist() == [*"FFMMMM"]
    assert lengths["count"].tolist() == pytest.approx([5, 10, 15, 20, 4, 5])


def test_the_report_names_the_pooled_stock_synthesis_fleets(ss3_file, tmp_path):
    fl.forward_key(fl.age_length_data(ss3_file)).save(tmp_path / "out")
    assert "fleet 1" in (tmp_path / "out/report.html").read_text("utf-8")


def test_one_stock_synthesis_fleet_can_be_chosen(ss3_file):
    _, lengths = fl.read_ss3(ss3_file, fleets=[2])
    assert set(lengths.year) == {2001}


@pytest.mark.parametrize("damaged", [SS3[:-40], SS3.replace("0.1 0.2 0.3", "0.1 0.2")], ids=["cut", "short row"])
def test_a_damaged_stock_synthesis_file_is_refused_with_its_line(ss3_file, damaged):
    ss3_file.write_text(damaged)
    with pytest.raises(fl.InputError, match=r"data\.ss, line \d+"):
        fl.read_ss3(ss3_file)


@needs_shared
def test_the_bluefin_file_gives_the_bluefin_tables():
    for found, path in zip(
        fl.read_ss3(NATIVE / "ss3_WBFT_2021.dat", as_counts=True), stock_files("bluefin"), strict=True
    ):
        expected = pd.read_csv(path)
        summed = found.groupby(list(expected.columns[:-1]), as_index=False)["count"].sum()
        pd.testing.assert_frame_equal(summed, expected, check_dtype=False, atol=1e-6)


@needs_shared
def test_the_sablefish_file_reads():
    aged, lengths = fl.read_ss3(NATIVE / "ss3_sablefish_2015_data.ss")
    assert set(aged.sex) == {"F", "M"}
    assert lengths.length.between(20, 90).all()
    assert aged.query("year == 2009 and fleet == 8 and sex == 'M' and length == 56")["count"].sum() == pytest.approx(81)
    assert fl.age_length_data(aged, lengths).plus_group == 35


@needs_shared
def test_north_sea_cod_goes_from_the_zip_to_a_report(cli, tmp_path):
    status, _, errors = cli(
        "ages", NATIVE / "datras_NS-IBTS_2009Q1_Exchange1.zip", "--species", "cod", "--out", tmp_path
    )
    means = fl.load(tmp_path).mean_length.set_index("age").length
    assert status == 0
    assert "raised to each haul's catch" in errors
    assert (tmp_path / "report.html").is_file()
    assert 12 < means[1] < 28 < means[2] < means[3] < means[4] < 90


def test_a_datras_file_resaved_by_a_spreadsheet_reads_alike(tmp_path):
    path = tmp_path / "exchange.csv"
    path.write_text(DATRAS)
    expected = fl.read_datras(path, "cod")
    padded = [line + "," * (15 - line.count(",")) for line in DATRAS.splitlines()]
    resaved = "\n".join(padded).replace(",", ";").replace(".0", ",0").replace("RecordType", "Record Type")
    path.write_text(f"Downloaded today\n\n{resaved}", encoding="utf-16")
    for table, clean in zip(fl.read_datras(path, "cod"), expected, strict=True):
        pd.testing.assert_frame_equal(table, clean)


def test_a_datras_block_without_its_header_is_refused(tmp_path):
    path = tmp_path / "exchange.csv"
    path.write_text(DATRAS.split("\n", 1)[1])
    with pytest.raises(fl.InputError, match="does not start with a RecordType header"):
        fl.read_datras(path, "cod")


def datras(tmp_path, content, species="cod"):
    (tmp_path / "exchange.csv").write_text(content)
    return fl.read_datras(tmp_path / "exchange.csv", species)


@pytest.fixture
def separate_files(tmp_path):
    """A command's arguments for CA, HL and HH files that each start with an empty record, as R writes them."""
    for kind, block in zip(("hl", "hh", "ca"), DATRAS.split("RecordType")[1:], strict=True):
        header, rows = block.split("\n", 1)
        (tmp_path / f"{kind}.csv").write_text(f"RecordType{header}\nNA{',NA' * header.count(',')}\n{rows}")
    return [tmp_path / "ca.csv", tmp_path / "hl.csv", "--hauls", tmp_path / "hh.csv", "--species", "cod"]


def test_separate_datras_files_give_a_catch_at_age(cli, tmp_path, separate_files):
    assert cli("ages", *separate_files, "--method", "forward", "--out", tmp_path / "out")[0] == 0
    assert fl.load(tmp_path / "out").catch_at_age["count"].tolist() == [10, 3]


def test_separate_datras_files_give_a_z(cli, separate_files):
    output = cli("mortality", *separate_files, "--method", "heincke", "--first-age", 2, "--format", "json")[1]
    assert json.loads(output)[0]["z"] == pytest.approx(-np.log(3 / 13))


@pytest.mark.parametrize("species", ["cod", 164712, 126436])
def test_a_species_is_found_under_both_of_its_codes(tmp_path, species):
    mixed = DATRAS.replace("164712,1,1,.,305", "126436,1,1,.,305")
    for found, clean in zip(datras(tmp_path, mixed, species), datras(tmp_path, DATRAS), strict=True):
        pd.testing.assert_frame_equal(found, clean)


def test_a_stray_plus_sets_no_plus_group(tmp_path):
    stray = DATRAS.replace("41,+,6", "41,-9,6") + "CA,1,XX,S1,GOV,01,1,2020,164712,1,30,+,3,1\n"
    data = fl.age_length_data(*datras(tmp_path, stray), lengths_include_aged=True)
    assert data.plus_group is None
    assert data.ages.tolist() == [2, 3, 6]
    assert "marked as a plus" in " ".join(data.warnings)


@pytest.mark.parametrize("haul", ["5,I,R", "30,V,-9"])
def test_invalid_hauls_lose_their_aged_fish_too(tmp_path, haul):
    aged, lengths = datras(tmp_path, DATRAS.replace("5,I,R", haul) + "CA,1,XX,S1,GOV,3,3,2020,164712,1,41,-9,4,9\n")
    assert (aged["count"].sum(), lengths["count"].sum()) == (5, 13)


def stock_synthesis(tmp_path, *ages, lengths=True):
    content = SS3[: SS3.index("2000 7 2 1 0 1 3")] + "".join(f"{row}\n" for row in ages) + "-9999" + " 0" * 12
    if not lengths:
        content = content[: content.index("2 5 10 40")] + "2 5 10 40\n0\n" + content[content.index("2 1 2\n1  -1") :]
    (tmp_path / "data.ss").write_text(content)
    return tmp_path / "data.ss"


def test_stock_synthesis_rows_are_scaled_to_their_sample_size(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 2 1 0 1 3 3 8  75 25 0 0", "2000 7 2 2 0 1 5 99 4  0 0 300 900")
    assert fl.read_ss3(path)[0][["length", "count"]].to_numpy().tolist() == [[20, 6], [20, 2], [30, 1], [30, 3]]
    assert fl.read_ss3(path, as_counts=True)[0]["count"].tolist() == [75, 25, 300, 900]


def test_a_row_that_spans_bins_is_shared_as_the_lengths_are(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 2 1 0 1 3 5 10  1 0 0 0")
    path.write_text(path.read_text().replace("2 20 30\n", "3 20 30 40\n").replace("0.1 0.2 0.3 0.4", "1 4 5 0 0 0"))
    path.write_text(re.sub(r"2001 7 2 2.*?-9999.*?\n", "-9999" + " 0" * 11 + "\n", path.read_text(), flags=re.S))
    assert fl.read_ss3(path)[0][["length", "count"]].to_numpy().tolist() == [[20, 2], [30, 8]]


@pytest.mark.parametrize("lengths", [True, False])
def test_marginal_ages_give_a_composition(cli, tmp_path, lengths):
    path = stock_synthesis(tmp_path, "2000 7 2 0 0 1 -1 -1 200  0.75 0.25 0 0", lengths=lengths)
    assert cli("ages", path, "--out", tmp_path / "out")[0] == 0
    assert fl.load(tmp_path / "out").proportions.proportion[:2].tolist() == [0.75, 0.25]


@pytest.mark.parametrize("lengths", [True, False])
def test_marginal_ages_give_a_z(tmp_path, lengths):
    path = stock_synthesis(tmp_path, "2000 7 2 0 0 1 -1 -1 200  0.75 0.25 0 0", lengths=lengths)
    [row] = fl.catch_curve(path, "heincke").table.itertuples()
    assert (row.z, row.n) == pytest.approx((np.log(4), 200))


def test_marginal_ages_get_no_advice_about_their_lengths(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 2 0 0 1 -1 -1 200  0.75 0.25 0 0")
    assert not fl.age_length_data(path).warnings


def test_a_biased_ageing_error_is_named(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 2 1 0 1 3 3 8  75 25 0 0")
    path.write_text(path.read_text().replace("1  -1 -1 -1 -1  0 0 0 0", "1  0.5 1.5 1.9 2.5  0 0 0 0"))
    assert "by AgeErr 1, readings are biased by up to 0.6 years" in fl.age_length_data(path).warnings[0]


def test_ages_with_two_ageing_errors_can_be_told_apart(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 2 1 0 1 3 3 8  75 25 0 0", "2000 7 2 1 0 2 3 3 5  1 0 0 0")
    two_definitions = "2  -1 -1 -1 -1  0 0 0 0  0.5 1.5 1.9 2.5  0 0 0 0"
    path.write_text(path.read_text().replace("1  -1 -1 -1 -1  0 0 0 0", two_definitions))
    assert "AgeErr 1, 2 are pooled" in fl.age_length_data(path).warnings[0]
    assert fl.age_length_data(fl.TableFile(path, keep={"age_error": 1})).aged.sum() == 8


def test_aged_fish_do_not_swamp_lengths_whose_nsamp_counts_hauls(tmp_path):
    path = stock_synthesis(tmp_path, "2000 7 1 0 0 1 3 3 40  1 0 0 0", "2000 7 1 0 0 1 5 5 40  0 1 0 0")
    result = fl.forward_key(fl.age_length_data(path, bin_width=10))
    assert result.proportions.proportion[:2].tolist() == pytest.approx([0.4, 0.6])  # as the lengths are
