"""DATRAS's codes for hauls and records. All records here are made up."""

import pytest
from made_up import said, written

import fishlik as fl

HAUL = "1,XX,S1,GOV,{0},{0},2020"
NAMES = "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year"
FISH_PER_HOUR = [20, 40]  # of the two ordinary hauls, which last half an hour


def exchange(tmp_path, third_haul="30,V,R,1", *third_records):
    """Three hauls in one rectangle. The third is the test's own."""
    hauls = ["30,V,R,1", "30,V,R,1", third_haul]
    records = [(1, "1,10,1000,1,30,10"), (2, "1,20,2000,1,30,20"), *((3, record) for record in third_records)]
    lines = [
        f"{NAMES},StatRec,HaulDur,HaulVal,DataType,StdSpecRecCode",
        *(f"HH,{HAUL.format(number)},40F1,{haul}" for number, haul in enumerate(hauls, 1)),
        f"{NAMES},SpecCode,SubFactor,SpecVal,TotalNo,CatCatchWgt,LngtCode,LngtClass,HLNoAtLngt",
        *(f"HL,{HAUL.format(number)},164712,1,{record}" for number, record in records),
        f"{NAMES},SpecCode,LngtCode,LngtClass,AgeRings,CANoAtLngt,IndWgt",
        f"CA,{HAUL.format(1)},164712,1,30,2,1,250",
        f"CA,{HAUL.format(2)},164712,1,30,2,1,-9",
    ]
    return written(tmp_path, "\n".join(lines) + "\n")


def index(path):
    result = fl.expand(fl.age_length_data(path, per_hour=True), "forward", replicates=0)
    return result.catch_at_age["count"].sum()


@pytest.mark.parametrize(
    ("haul", "records", "third"),
    [
        ("30,V,R,1", [], [0]),
        ("30,V,R,1", ["4,45,-9,-9,-9,-9"], [90]),
        ("30,V,C,1", ["7,90,-9,-9,-9,-9"], [90]),
        ("30,V,R,1", ["3,45,-9,1,30,5"], [90]),
        ("30,V,R,1", ["6,-9,4500,-9,-9,-9"], [90]),
        ("30,V,R,1", ["5,-9,-9,-9,-9,-9"], []),
        ("30,V,R,1", ["0,7,-9,1,30,7"], []),
        ("30,V,R,0", [], []),
        ("30,V,R,2", [], []),
        ("30,V,R,3", [], [0]),
        ("30,A,R,1", ["1,500,-9,1,30,500"], []),
        ("30,M,R,1", [], []),
        ("0,N,R,1", [], [0]),
        ("-9,N,-9,1", [], [0]),
    ],
    ids=[
        "a true zero",
        "a number and no lengths",
        "a number per hour",
        "incomplete lengths",
        "a weight alone",
        "presence alone",
        "an invalid record",
        "no species recorded",
        "only pelagic species recorded",
        "roundfish recorded",
        "an additional haul",
        "a midwater haul",
        "no oxygen",
        "no oxygen and no duration",
    ],
)
def test_the_index_is_the_mean_of_the_hauls_whose_catch_is_known(tmp_path, haul, records, third):
    known = [*FISH_PER_HOUR, *third]
    assert index(exchange(tmp_path, haul, *records)) == pytest.approx(sum(known) / len(known))


def test_fish_with_no_length_are_counted_when_the_hauls_are_pooled(tmp_path):
    data = fl.age_length_data(exchange(tmp_path, "30,V,R,1", "4,45,-9,-9,-9,-9"))
    assert data.lengths.sum() == 30 and "left out 45 fish in 1 row of HL with no length" in said(data)


def test_individual_weights_are_read_in_kg(tmp_path):
    aged, _ = fl.read_datras(exchange(tmp_path), "cod")
    assert aged.weight.dropna().tolist() == [0.25]


def test_downloads_that_overlap_are_refused(tmp_path):
    with pytest.raises(fl.InputError, match=r"both have .. records of haul"):
        fl.read_datras([exchange(tmp_path)] * 2, "cod")
