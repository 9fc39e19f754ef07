"""Expansion: by hand, against two agencies' results, and in a simulated survey."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared
from numpy.testing import assert_allclose

import fishlik as fl

# Densities are 100, 300, 0 and 200 in stratum A, and 50 in B. Haul 4 has a catch and no lengths.
HAULS = pd.DataFrame(
    {"year": 2000, "haul": [1, 2, 3, 4, 5], "stratum": [*"AAAAB"], "area_swept": 0.5, "total": [50, 150, 0, 100, 25]}
)
STRATA = pd.DataFrame({"stratum": ["A", "B"], "area": [10.0, 4.0]})
LENGTHS = pd.DataFrame(
    [(1, "F", 10, 6), (1, "M", 20, 2), (2, "F", 20, 5), (2, "U", 10, 5), (5, "M", 20, 4)],
    columns=["haul", "sex", "length", "count"],
).assign(year=2000)
AGED = pd.DataFrame(
    [(1, "F", 10, 1, 1.0), (1, "F", 10, 2, 3.0), (2, "F", 20, 2, 8.0), (5, "M", 20, 3, 9.0), (2, "U", 10, 1, 1.0)],
    columns=["haul", "sex", "length", "age", "weight"],
).assign(year=2000)


def survey(**changes):
    tables = {"aged": AGED, "lengths": LENGTHS, "hauls": HAULS, "strata": STRATA}
    return fl.age_length_data(**tables | {"sex": "sex", "lengths_include_aged": True, "bin_width": 10} | changes)


def cells(table):
    table = table[table["count"] > 0]
    return dict(zip(table.sex + table.iloc[:, 2].astype(int).astype(str), table["count"], strict=True))


@pytest.mark.parametrize(("rule", "first", "second"), [("mean", 500, 1000), ("share", 375, 1125), ("lose", 250, 750)])
def test_lengths_by_hand(rule, first, second):
    """Stratum A has 1,500 fish, of which haul 4's 500 go to the first two hauls as the rule says."""
    result = fl.expand(survey(), unsampled=rule, replicates=0)
    expected = {"F10": 0.75 * first, "F20": second / 2, "M20": first / 4 + 200, "U10": second / 2}
    assert cells(result.catch_at_length) == pytest.approx(expected)
    entry = result.ledger[-1]
    assert (entry["read"], entry["used"]) == pytest.approx((1700, first + second + 200))
    assert entry["filled_in"]["strata with one haul, given a CV of one"] == 1


def test_ages_by_hand_with_unsexed_fish_kept_or_shared():
    kept = fl.forward_key(survey())
    expected = {"F1": 187.5, "F2": 687.5, "M3": 325, "U1": 1000 / 3, "U2": 500 / 3}
    assert cells(kept.catch_at_age) == pytest.approx(expected)
    assert kept.proportions.proportion.sum() == pytest.approx(1)
    shared = fl.expand(survey(), unsexed="share", replicates=0)
    assert cells(shared.catch_at_age) == pytest.approx({"F1": 437.5, "F2": 937.5, "M3": 325})
    direct = fl.expand(survey(), "direct", unsampled="lose", replicates=0)
    assert cells(direct.catch_at_age) == pytest.approx({"F1": 125, "F2": 500, "M3": 200, "U1": 375})


def test_hauls_that_one_file_wrote_as_floats_are_the_same_hauls(tmp_path):
    HAULS.astype({"haul": float}).to_csv(tmp_path / "hauls.csv", index=False)
    found, expected = (fl.expand(data, replicates=0) for data in (survey(hauls=tmp_path / "hauls.csv"), survey()))
    assert cells(found.catch_at_age) == pytest.approx(cells(expected.catch_at_age))


def test_the_key_sees_the_raw_sample():
    seen = []

    def mine(data):
        seen.append(data.measured.sum())
        return fl.forward_key(data)

    assert cells(fl.expand(survey(), mine, replicates=0).catch_at_age)["F2"] == pytest.approx(687.5)
    assert seen == [11, 6, 22]
    with pytest.raises(fl.InputError, match=r"fishlik\.expand"):
        fl.key_result(survey(), np.ones((1, 2, 3)) / 3)


def test_a_blank_total_is_no_zero_and_empty_strata_are_named():
    hauls = HAULS.assign(total=[50, 150, np.nan, 100, 25])
    result = fl.forward_key(survey(hauls=hauls, strata=pd.DataFrame({"stratum": [*"ABC"], "area": [10, 4, 7]})))
    assert result.design.number.tolist() == [2000, 200, 0] and "stratum C in 2000" in " ".join(result.warnings)
    unsampled = fl.forward_key(survey(lengths=LENGTHS[:-1], aged=AGED.drop(3)))
    assert unsampled.ledger[-1]["left_out"] == {"of hauls or strata with no sample": 200}


def test_a_fishery_is_raised_to_its_landings_in_numbers_or_in_weight():
    trips = HAULS.drop(columns="area_swept").rename(columns={"haul": "trip"})
    by_number = fl.forward_key(survey(hauls=trips, strata=STRATA[["stratum"]].assign(landed_number=[1500, 200])))
    assert cells(by_number.catch_at_age) == pytest.approx(cells(fl.forward_key(survey()).catch_at_age))
    trips["total_weight"] = trips.total * [2, 2, 2, 2, 5]
    by_weight = fl.forward_key(survey(hauls=trips, strata=STRATA[["stratum"]].assign(landed_weight=[3000, 1000])))
    assert cells(by_weight.catch_at_age) == pytest.approx(cells(by_number.catch_at_age))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"lengths": LENGTHS.assign(haul=[1, 1, 2, 9, 5])}, "lengths table, row 4: haul '9' of 2000 is not in"),
        ({"hauls": HAULS.assign(stratum=[*"AAZAB"])}, "row 3: stratum 'Z' is not in"),
        ({"hauls": HAULS.assign(haul=[1, 2, 2, 4, 5])}, "row 3: haul 2 of 2000 is listed twice"),
        ({"hauls": HAULS.assign(area_swept=[1, 0, 1, 1, 1])}, "row 2: haul 2 has no area swept, or one of zero"),
        ({"strata": STRATA.assign(area=[10, 0])}, "row 2: stratum B has no area, or one of zero"),
        ({"aged": AGED.assign(sex=[2, 2, 2, 1, 3])}, "row 1: the sex '2.* sex_codes="),
    ],
)
def test_bad_joins_name_the_row(change, message):
    with pytest.raises(fl.InputError, match=message):
        survey(**change)


def test_a_stratified_mean_has_its_textbook_standard_error():
    tables = fl.example_survey(years=1)
    data = fl.age_length_data(
        tables["aged"],
        tables["lengths"],
        hauls=tables["hauls"],
        strata=tables["strata"],
        lengths_include_aged=True,
        bin_edges=[0, 200],
    )
    density = tables["hauls"].eval("total / area_swept").groupby(tables["hauls"].stratum)
    area = tables["strata"].set_index("stratum").area
    [row] = fl.expand(data, replicates=4000).catch_at_length.itertuples()
    assert row.count == pytest.approx((area * density.mean()).sum())
    assert row.se == pytest.approx(((area * density.sem()) ** 2).sum() ** 0.5, rel=0.04)


def simulated(seed, **options):
    tables = fl.example_survey(seed, **options)
    truth = tables.pop("truth")
    return fl.age_length_data(**tables, sex="sex", lengths_include_aged=True, bin_width=5, plus_group=10), truth


@pytest.mark.parametrize(
    ("method", "seeds"), [("forward", 12), pytest.param("hierarchical", 6, marks=pytest.mark.slow)]
)
def test_intervals_cover_the_population_and_weights_are_unbiased(method, seeds):
    covered, ratios = [], []
    for seed in range(seeds):
        data, truth = simulated(seed)
        result, shares = (
            fl.expand(data, method, replicates=200),
            truth["count"] / truth.groupby("year")["count"].transform("sum"),
        )
        covered.append(shares.between(result.proportions.lower, result.proportions.upper))
        ratios.append((result.weight_at_age.weight / truth.weight).groupby(truth.age).mean())
    assert 0.9 < np.mean(covered) < 0.98
    assert_allclose(np.mean(ratios, 0), 1, atol=0.02)


def test_the_command_from_raw_tables_to_exports_and_mortality(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in fl.example_survey(years=3).items():
        table.to_csv(f"{name}.csv", index=False)
    design = ["--hauls", "hauls.csv", "--strata", "strata.csv", "--sex", "sex", "--lengths-include-aged"]
    exports = ["--bin-width", 5, "--plus-group", 10, "--export", "ss3", "--export", "lowestoft", "--out", "out"]
    assert cli("ages", "aged.csv", "lengths.csv", *design, "--method", "forward", *exports)[0] == 0
    result = fl.load("out")
    for name, axis in [("catch_at_age", "age"), ("catch_at_length", "length")]:
        table = pd.read_csv(f"out/{name}.csv")
        assert list(table) == ["year", "sex", axis, "count", "se"]
        assert_allclose(table[["count", "se"]], getattr(result, name)[["count", "se"]])
    numbers = result.catch_at_age["count"].to_numpy().reshape(3, 2, 10)
    weights = result.weight_at_age.weight.to_numpy().reshape(3, 2, 10)
    ages, lengths = (np.loadtxt(f"out/ss3_{name}.txt") for name in ("ages", "lengths"))
    sizes = result.sample_sizes.query("sex == 'F and M'").pivot(index="year", columns="kind", values="input_n")
    assert_allclose(np.column_stack([ages[:, 8], lengths[:, 5]]), sizes, atol=0.01)
    assert {*ages[:, 3]} == {3} and {*np.loadtxt("out/ss3_ages_at_length.txt")[:, 3]} == {1, 2}
    assert_allclose(ages[:, 9:], numbers.reshape(3, -1) / numbers.sum((1, 2))[:, None])
    assert_allclose(np.loadtxt("out/cn.dat", skiprows=5), numbers.sum(1))
    assert_allclose(np.loadtxt("out/cw.dat", skiprows=5), np.nansum(numbers * weights, 1) / numbers.sum(1))
    assert_allclose(
        np.loadtxt("out/ss3_weight_at_age.txt")[3:, 7:][numbers[:, 1] > 0], weights[:, 1][numbers[:, 1] > 0]
    )
    assert "The design" in (tmp_path / "out/report.html").read_text()
    curves = json.loads(cli("mortality", "out", "--first-age", 2, "--format", "json")[1])
    assert len(curves) == 3 and all(curve["design_effect"] > 0 and curve["se"] > 0 for curve in curves)
    assert len(fl.catch_curve(result, by=["sex", "year"]).table) == 6
    pd.testing.assert_frame_equal(fl.bootstrap(result, 500).proportions, result.proportions)


def test_datras_gives_numbers_an_hour_by_rectangle(tmp_path):
    start = "1,XX,S1,GOV"
    (tmp_path / "exchange.csv").write_text(
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,HaulDur,HaulVal,DataType,StatRec\n"
        f"HH,{start},1,1,2020,30,V,R,40F1\nHH,{start},2,2,2020,30,V,R,40F1\nHH,{start},3,3,2020,20,V,C,41F1\n"
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,SubFactor,LngtCode,LngtClass,HLNoAtLngt\n"
        f"HL,{start},1,1,2020,164712,10,1,20,4\nHL,{start},1,1,2020,164712,1,1,50,2\nHL,{start},3,3,2020,164712,1,1,50,9\n"
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,LngtCode,LngtClas,Age,NoAtALK\n"
        f"CA,{start},1,1,2020,164712,1,20,1,2\nCA,{start},-9,-9,2020,164712,1,50,4,2\n"
    )
    data = fl.age_length_data(tmp_path / "exchange.csv", per_hour=True)
    assert data.measured.sum() == 4 + 2 + 3
    assert cells(fl.forward_key(data).catch_at_age) == pytest.approx({"U1": 80 / 2 / 2, "U4": (4 / 2 + 9) / 2})


def agency(name, **options):
    folder = SHARED / "data/surveys" / name
    tables = {table: folder / f"{table}.csv.gz" for table in ("aged", "lengths", "hauls", "strata")}
    expected = {kind: pd.read_csv(folder / f"expected_{kind}.csv.gz") for kind in ("age", "length", "input_n")}
    return fl.age_length_data(**tables, sex="sex", lengths_include_aged=True, **options), expected


def beside(table, expected):
    return (
        table.merge(expected, how="outer")
        .fillna(0.0)
        .eval("gap = abs(count - number)")
        .groupby("year")
        .sum(numeric_only=True)
    )


@needs_shared
def test_pacific_ocean_perch_has_the_agency_s_numbers_and_sample_sizes():
    data, expected = agency("ai_pop", bin_width=1)
    result = fl.expand(data, within_strata=False)
    assert (beside(result.catch_at_length, expected["length"]).eval("gap / number") < 1e-5).all()
    ages, unaged = beside(result.catch_at_age, expected["age"].query("age >= 0")), expected["age"].query("age == -9")
    assert (
        (ages.gap - unaged.groupby("year").number.sum().reindex(ages.index, fill_value=0)) / ages.number < 1e-5
    ).all()
    ours = result.sample_sizes.query("kind == 'length' and sex == 'all'").input_n
    assert_allclose(ours, expected["input_n"].query("kind == 'length' and group == 'pooled_after'").input_n, rtol=0.15)


@needs_shared
def test_sablefish_has_the_agency_s_direct_ages():
    data, expected = agency("wcgbts_sablefish", plus_group=50)
    table = fl.expand(data, "direct", unsampled="lose", replicates=0).catch_at_age
    table["count"] *= 100 / table.groupby(["year", table.sex == "U"])["count"].transform("sum")
    assert beside(table, expected["age"]).gap.max() < 1e-6
