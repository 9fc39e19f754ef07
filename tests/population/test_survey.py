"""Expansion: by hand, against two agencies' results, and in a simulated survey."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, needs_shared, warnings_of
from numpy.testing import assert_allclose

import fishlik as fl
from fishlik.cli import main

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
    """The counts above zero, under labels such as "F10": the sex, then the length or the age."""
    table = table[table["count"] > 0]
    labels = table.sex + table.iloc[:, 2].astype(int).astype(str)
    return dict(zip(labels, table["count"], strict=True))


@pytest.fixture(scope="module")
def forward():
    return fl.forward_key(survey())


# Stratum A has 1,500 fish, of which haul 4's 500 go to the first two hauls as the rule says.
FISH_OF_FIRST_TWO_HAULS = {"mean": (500, 1000), "share": (375, 1125), "lose": (250, 750)}


@pytest.fixture(scope="module")
def expansions_by_rule():
    return {rule: fl.expand(survey(), unsampled=rule, replicates=0) for rule in FISH_OF_FIRST_TWO_HAULS}


@pytest.mark.parametrize("rule", FISH_OF_FIRST_TWO_HAULS)
def test_the_catch_at_length_follows_the_rule_for_unsampled_hauls(expansions_by_rule, rule):
    first, second = FISH_OF_FIRST_TWO_HAULS[rule]
    expected = {"F10": 0.75 * first, "F20": second / 2, "M20": first / 4 + 200, "U10": second / 2}
    assert cells(expansions_by_rule[rule].catch_at_length) == pytest.approx(expected)


@pytest.mark.parametrize("rule", FISH_OF_FIRST_TWO_HAULS)
def test_the_ledger_counts_the_fish_read_and_used(expansions_by_rule, rule):
    first, second = FISH_OF_FIRST_TWO_HAULS[rule]
    entry = expansions_by_rule[rule].ledger[-1]
    assert entry["read"] == pytest.approx(1700)
    assert entry["used"] == pytest.approx(first + second + 200)


@pytest.mark.parametrize("rule", FISH_OF_FIRST_TWO_HAULS)
def test_the_ledger_counts_the_strata_with_one_haul(expansions_by_rule, rule):
    assert expansions_by_rule[rule].ledger[-1]["filled_in"]["strata with one haul, given a CV of one"] == 1


def test_unsexed_fish_keep_their_own_catch_at_age_by_default(forward):
    expected = {"F1": 187.5, "F2": 687.5, "M3": 325, "U1": 1000 / 3, "U2": 500 / 3}
    assert cells(forward.catch_at_age) == pytest.approx(expected)


def test_proportions_sum_to_one_over_sexes_and_ages(forward):
    assert forward.proportions.proportion.sum() == pytest.approx(1)


def test_unsexed_fish_can_be_shared_between_the_sexes():
    result = fl.expand(survey(), unsexed="share", replicates=0)
    assert cells(result.catch_at_age) == pytest.approx({"F1": 437.5, "F2": 937.5, "M3": 325})


def test_direct_ages_match_a_calculation_by_hand():
    result = fl.expand(survey(), "direct", unsampled="lose", replicates=0)
    assert cells(result.catch_at_age) == pytest.approx({"F1": 125, "F2": 500, "M3": 200, "U1": 375})


def test_hauls_that_one_file_wrote_as_floats_are_the_same_hauls(tmp_path):
    HAULS.astype({"haul": float}).to_csv(tmp_path / "hauls.csv", index=False)
    found = fl.expand(survey(hauls=tmp_path / "hauls.csv"), replicates=0)
    expected = fl.expand(survey(), replicates=0)
    assert cells(found.catch_at_age) == pytest.approx(cells(expected.catch_at_age))


def test_a_custom_key_is_given_the_raw_sample():
    sample_sizes = []

    def recording_key(data):
        sample_sizes.append(data.measured.sum())
        return fl.forward_key(data)

    fl.expand(survey(), recording_key, replicates=0)
    assert sample_sizes == [11, 6, 22]


def test_a_custom_key_is_applied_to_the_raised_lengths():
    def custom_key(data):
        return fl.forward_key(data)

    result = fl.expand(survey(), custom_key, replicates=0)
    assert cells(result.catch_at_age)["F2"] == pytest.approx(687.5)


def test_key_result_refuses_survey_data_and_points_to_expand():
    with pytest.raises(fl.InputError, match=r"fishlik\.expand"):
        fl.key_result(survey(), np.ones((1, 2, 3)) / 3)


@pytest.fixture(scope="module")
def with_gaps():
    """Haul 3 has a blank total, and stratum C has no hauls."""
    hauls = HAULS.assign(total=[50, 150, np.nan, 100, 25])
    strata = pd.DataFrame({"stratum": ["A", "B", "C"], "area": [10, 4, 7]})
    return fl.forward_key(survey(hauls=hauls, strata=strata))


def test_a_blank_total_is_not_read_as_zero(with_gaps):
    assert with_gaps.design.number.tolist() == [2000, 200, 0]


def test_a_stratum_with_no_hauls_is_named(with_gaps):
    assert "stratum C in 2000" in warnings_of(with_gaps)


def test_the_ledger_counts_the_fish_of_a_stratum_with_no_sample():
    result = fl.forward_key(survey(lengths=LENGTHS[:-1], aged=AGED.drop(3)))
    assert result.ledger[-1]["left_out"] == {"of hauls or strata with no sample": 200}


TRIPS = HAULS.drop(columns="area_swept").rename(columns={"haul": "trip"})


@pytest.fixture(scope="module")
def raised_by_number():
    landings = STRATA[["stratum"]].assign(landed_number=[1500, 200])
    return fl.forward_key(survey(hauls=TRIPS, strata=landings))


def test_a_fishery_is_raised_to_its_landings_in_numbers(raised_by_number, forward):
    assert cells(raised_by_number.catch_at_age) == pytest.approx(cells(forward.catch_at_age))


def test_a_fishery_is_raised_to_its_landings_in_weight(raised_by_number):
    trips = TRIPS.assign(total_weight=TRIPS.total * [2, 2, 2, 2, 5])
    landings = STRATA[["stratum"]].assign(landed_weight=[3000, 1000])
    raised_by_weight = fl.forward_key(survey(hauls=trips, strata=landings))
    assert cells(raised_by_weight.catch_at_age) == pytest.approx(cells(raised_by_number.catch_at_age))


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


def test_a_stratified_total_has_its_textbook_value_and_standard_error():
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


@pytest.fixture(
    scope="module",
    params=[("forward", 12), pytest.param(("hierarchical", 6), marks=pytest.mark.slow)],
    ids=["forward", "hierarchical"],
)
def simulated_surveys(request):
    """The result and the truth of each of several simulated surveys."""
    method, seeds = request.param
    surveys = []
    for seed in range(seeds):
        data, truth = simulated(seed)
        surveys.append((fl.expand(data, method, replicates=200), truth))
    return surveys


def test_intervals_cover_the_population_s_proportions(simulated_surveys):
    covered = []
    for result, truth in simulated_surveys:
        shares = truth["count"] / truth.groupby("year")["count"].transform("sum")
        covered.append(shares.between(result.proportions.lower, result.proportions.upper))
    assert 0.9 < np.mean(covered) < 0.98


def test_weights_at_age_are_unbiased(simulated_surveys):
    ratios = []
    for result, truth in simulated_surveys:
        ratio = result.weight_at_age.weight / truth.weight
        ratios.append(ratio.groupby(truth.age).mean())
    assert_allclose(np.mean(ratios, 0), 1, atol=0.02)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """The folder that the command writes from the raw tables of a three-year survey."""
    folder = tmp_path_factory.mktemp("survey")
    for name, table in fl.example_survey(years=3).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    design = ["--hauls", "hauls.csv", "--strata", "strata.csv", "--sex", "sex", "--lengths-include-aged"]
    options = ["--method", "forward", "--bin-width", "5", "--plus-group", "10"]
    exports = ["--export", "ss3", "--export", "lowestoft", "--out", "out"]
    with contextlib.chdir(folder):
        status = main(["ages", "aged.csv", "lengths.csv", *design, *options, *exports])
    assert status == 0
    return folder / "out"


@pytest.fixture(scope="module")
def saved(out):
    return fl.load(out)


def by_year_sex_and_age(column):
    return column.to_numpy().reshape(3, 2, 10)


@pytest.mark.parametrize(("name", "axis"), [("catch_at_age", "age"), ("catch_at_length", "length")])
def test_the_command_writes_the_catch_by_year_and_sex(out, saved, name, axis):
    table = pd.read_csv(out / f"{name}.csv")
    assert list(table) == ["year", "sex", axis, "count", "se"]
    assert_allclose(table[["count", "se"]], getattr(saved, name)[["count", "se"]])


def test_stock_synthesis_gets_the_input_sample_sizes(out, saved):
    age_sizes = np.loadtxt(out / "ss3_ages.txt")[:, 8]
    length_sizes = np.loadtxt(out / "ss3_lengths.txt")[:, 5]
    expected = saved.sample_sizes.query("sex == 'F and M'").pivot(index="year", columns="kind", values="input_n")
    assert_allclose(np.column_stack([age_sizes, length_sizes]), expected, atol=0.01)


@pytest.mark.parametrize(("name", "codes"), [("ss3_ages.txt", {3}), ("ss3_ages_at_length.txt", {1, 2})])
def test_stock_synthesis_gets_its_codes_for_the_sexes(out, name, codes):
    assert set(np.loadtxt(out / name)[:, 3]) == codes


def test_stock_synthesis_gets_proportions_over_both_sexes(out, saved):
    numbers = by_year_sex_and_age(saved.catch_at_age["count"])
    expected = numbers.reshape(3, -1) / numbers.sum((1, 2))[:, None]
    assert_allclose(np.loadtxt(out / "ss3_ages.txt")[:, 9:], expected)


def test_stock_synthesis_gets_the_males_weights_after_the_females(out, saved):
    is_caught = by_year_sex_and_age(saved.catch_at_age["count"])[:, 1] > 0
    expected = by_year_sex_and_age(saved.weight_at_age.weight)[:, 1]
    written = np.loadtxt(out / "ss3_weight_at_age.txt")[3:, 7:]
    assert_allclose(written[is_caught], expected[is_caught])


def test_the_lowestoft_catch_is_the_sum_over_sexes(out, saved):
    numbers = by_year_sex_and_age(saved.catch_at_age["count"])
    assert_allclose(np.loadtxt(out / "cn.dat", skiprows=5), numbers.sum(1))


def test_the_lowestoft_weights_are_means_over_sexes_weighted_by_numbers(out, saved):
    numbers = by_year_sex_and_age(saved.catch_at_age["count"])
    weights = by_year_sex_and_age(saved.weight_at_age.weight)
    assert_allclose(np.loadtxt(out / "cw.dat", skiprows=5), np.nansum(numbers * weights, 1) / numbers.sum(1))


def test_the_report_describes_the_design(out):
    assert "The design" in (out / "report.html").read_text()


def test_the_mortality_command_fits_each_year_of_a_saved_survey(cli, out):
    _, output, _ = cli("mortality", out, "--first-age", 2, "--format", "json")
    curves = json.loads(output)
    assert len(curves) == 3
    assert all(curve["design_effect"] > 0 for curve in curves)
    assert all(curve["se"] > 0 for curve in curves)


def test_a_saved_survey_gives_a_catch_curve_for_each_sex_and_year(saved):
    assert len(fl.catch_curve(saved, by=["sex", "year"]).table) == 6


def test_a_bootstrap_of_a_saved_survey_repeats_its_proportions(saved):
    pd.testing.assert_frame_equal(fl.bootstrap(saved, 500).proportions, saved.proportions)


@pytest.fixture
def datras(tmp_path):
    """Three hauls in two rectangles. Haul 1 is subsampled, haul 2 is empty, and haul 3 is already per hour."""
    start = "1,XX,S1,GOV"
    (tmp_path / "exchange.csv").write_text(
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,HaulDur,HaulVal,DataType,StatRec\n"
        f"HH,{start},1,1,2020,30,V,R,40F1\nHH,{start},2,2,2020,30,V,R,40F1\nHH,{start},3,3,2020,20,V,C,41F1\n"
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,SubFactor,LngtCode,LngtClass,HLNoAtLngt\n"
        f"HL,{start},1,1,2020,164712,10,1,20,4\nHL,{start},1,1,2020,164712,1,1,50,2\nHL,{start},3,3,2020,164712,1,1,50,9\n"
        "RecordType,Quarter,Country,Ship,Gear,StNo,HaulNo,Year,SpecCode,LngtCode,LngtClas,Age,NoAtALK\n"
        f"CA,{start},1,1,2020,164712,1,20,1,2\nCA,{start},-9,-9,2020,164712,1,50,4,2\n"
    )
    return fl.age_length_data(tmp_path / "exchange.csv", per_hour=True)


def test_datras_keeps_the_number_of_fish_that_were_measured(datras):
    assert datras.measured.sum() == 4 + 2 + 3


def test_datras_gives_numbers_per_hour_averaged_over_rectangles(datras):
    assert cells(fl.forward_key(datras).catch_at_age) == pytest.approx({"U1": 80 / 2 / 2, "U4": (4 / 2 + 9) / 2})


def agency(name, **options):
    folder = SHARED / "data/surveys" / name
    tables = {table: folder / f"{table}.csv.gz" for table in ("aged", "lengths", "hauls", "strata")}
    expected = {kind: pd.read_csv(folder / f"expected_{kind}.csv.gz") for kind in ("age", "length", "input_n")}
    return fl.age_length_data(**tables, sex="sex", lengths_include_aged=True, **options), expected


def yearly_gaps(table, expected):
    """Each year's sums of the agency's `number`, and of its absolute `gap` from our count."""
    both = table.merge(expected, how="outer").fillna(0.0)
    return both.eval("gap = abs(count - number)").groupby("year").sum(numeric_only=True)


@pytest.fixture(scope="module")
def perch():
    """Our result for Pacific ocean perch, and the agency's tables."""
    data, expected = agency("ai_pop", bin_width=1)
    return fl.expand(data, within_strata=False), expected


@needs_shared
def test_pacific_ocean_perch_has_the_agency_s_numbers_at_length(perch):
    result, expected = perch
    years = yearly_gaps(result.catch_at_length, expected["length"])
    assert (years.gap / years.number < 1e-5).all()


@needs_shared
def test_pacific_ocean_perch_has_the_agency_s_numbers_at_age_but_for_the_fish_it_left_unaged(perch):
    result, expected = perch
    years = yearly_gaps(result.catch_at_age, expected["age"].query("age >= 0"))
    unaged = expected["age"].query("age == -9").groupby("year").number.sum()
    unexplained = years.gap - unaged.reindex(years.index, fill_value=0)
    assert (unexplained / years.number < 1e-5).all()


@needs_shared
def test_pacific_ocean_perch_has_the_agency_s_sample_sizes(perch):
    result, expected = perch
    ours = result.sample_sizes.query("kind == 'length' and sex == 'all'")
    theirs = expected["input_n"].query("kind == 'length' and group == 'pooled_after'")
    assert_allclose(ours.input_n, theirs.input_n, rtol=0.15)


@needs_shared
def test_sablefish_has_the_agency_s_direct_ages():
    data, expected = agency("wcgbts_sablefish", plus_group=50)
    table = fl.expand(data, "direct", unsampled="lose", replicates=0).catch_at_age
    table["count"] *= 100 / table.groupby(["year", table.sex == "U"])["count"].transform("sum")
    assert yearly_gaps(table, expected["age"]).gap.max() < 1e-6
