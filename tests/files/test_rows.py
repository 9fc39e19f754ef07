"""What a row is, and the columns that say whether it counts."""

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import counts_at_age, said, survey_data, swept_area_totals, totals, written

import fishlik as fl

FISH = made_up.fish().assign(fish_id=[f"F{number}" for number in range(300)])
AT_AGE = [np.bincount(FISH.age).tolist()]
SURVEY = made_up.survey()
TRUE_TOTALS = swept_area_totals(SURVEY["hauls"], SURVEY["strata"])


def annuli():
    rows = FISH.loc[FISH.index.repeat(FISH.age)]
    return rows.assign(annulus=rows.groupby("fish_id").cumcount() + 1).reset_index(drop=True)


def test_a_fish_with_a_row_for_each_annulus_counts_once():
    result = fl.catch_curve(annuli())
    assert result._observed.tolist() == AT_AGE
    assert result.ledger[0]["left_out"] == {"that repeat a fish, by 'fish_id'": FISH.age.sum() - 300}


def test_annuli_with_no_identifier_are_refused_until_one_is_kept():
    rows = annuli().drop(columns="fish_id")
    with pytest.raises(fl.InputError, match="a row is an annulus"):
        fl.catch_curve(rows)
    assert counts_at_age(fl.TableFile(rows, keep={"annulus": 1})).tolist() == AT_AGE


def test_the_age_of_an_annulus_is_not_taken_for_the_fish_s():
    rows = annuli().rename(columns={"age": "agecap", "annulus": "age"})
    with pytest.raises(fl.InputError, match=r"a row is an annulus.*'agecap'"):
        fl.catch_curve(rows)
    assert counts_at_age(rows, columns={"age": "agecap"}).tolist() == AT_AGE


def test_a_fish_with_a_row_for_each_reader_counts_once_though_numbers_start_again_each_year():
    numbered = FISH.assign(fish_id=FISH.groupby("year").cumcount())
    rows = pd.concat([numbered.assign(reader="A"), numbered[numbered.age > 3].assign(reader="B")])
    assert counts_at_age(rows).tolist() == AT_AGE
    assert fl.age_length_data(rows).aged.tolist() == fl.age_length_data(FISH).aged.tolist()


def test_numbers_that_start_again_in_an_unknown_column_lose_no_fish():
    rows = FISH.assign(basket=np.arange(300) // 10, fish_id=np.arange(300) % 10)
    result = fl.catch_curve(fl.TableFile(rows, ignore=["basket"]))
    assert result._observed.tolist() == AT_AGE and not result.warnings


def test_identical_rows_are_kept_with_a_warning_unless_the_fish_column_is_named():
    rows = pd.concat([FISH, FISH[:40]])
    assert "40 fish in 40 rows" in said(fl.catch_curve(rows)) and counts_at_age(rows).sum() == 340
    assert counts_at_age(rows, columns={"fish": "fish_id"}).tolist() == AT_AGE


def test_serial_numbers_are_no_counts():
    random = np.random.default_rng(1)
    rows = FISH.assign(string_number=random.integers(1, 4, 300), hook_no=random.integers(1, 25, 300))
    assert counts_at_age(rows).tolist() == AT_AGE


def test_a_number_that_starts_again_in_each_haul_is_no_count():
    with pytest.raises(fl.InputError, match="numbers the fish"):
        fl.catch_curve(FISH.assign(number=np.arange(300) % 20 + 1))


def test_rows_that_sum_up_the_sexes_are_left_out():
    females = pd.DataFrame({"sex": "F", "age": [1, 2, 3], "count": [40, 20, 10]})
    rows = pd.concat([females, females.assign(sex="M"), females.assign(sex="Combined", count=[80, 40, 20])])
    assert counts_at_age(rows).tolist() == [[0, 80, 40, 20]]


def test_a_year_given_once_for_each_block_of_rows_is_filled_down():
    rows = FISH.assign(year=FISH.year.mask(FISH.year.duplicated()))
    assert fl.age_length_data(rows).aged.tolist() == fl.age_length_data(FISH).aged.tolist()


def test_a_key_beside_the_fish_measured_is_applied_to_them(tmp_path):
    data = fl.age_length_data(written(tmp_path, "len,nl,A1,A2\n20,100,4,0\n25,40,1,3\n30,2,0,2\n"), bin_width=5)
    assert fl.forward_key(data).catch_at_age["count"].tolist() == pytest.approx([110, 32])
    with pytest.raises(fl.InputError, match="'zzz' is never below the number aged"):
        fl.age_length_data(written(tmp_path, "len,zzz,A1,A2\n20,100,4,0\n25,40,1,3\n30,2,0,2\n"))


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("Performance", "Satisfactory", "Unsatisfactory"),
        ("PERFORMANCE", 0, -1.1),
        ("haul_validity", "V", "I"),
        ("valid", True, False),
        ("Foul haul", "no", "yes"),
    ],
)
def test_a_failed_haul_is_left_out_with_its_fish(heading, good, bad):
    failed = pd.DataFrame([{"year": 2021, "haul": 99, "stratum": "A", "area_swept": 0.0, "total": 1, heading: bad}])
    hauls = pd.concat([SURVEY["hauls"].assign(**{heading: good}), failed])
    lengths = pd.concat([SURVEY["lengths"], pd.DataFrame([{"year": 2021, "haul": 99, "length": 30}])])
    tables = SURVEY | {"hauls": hauls, "lengths": lengths}
    assert totals(tables) == pytest.approx(TRUE_TOTALS)
    assert survey_data(tables).ledger[1]["left_out"] == {"of hauls that were left out": 1}


def test_codes_of_validity_that_are_not_known_are_named():
    hauls = SURVEY["hauls"].assign(tow_quality=[1, 1, 1, 3] * 4)
    assert "keep={'tow_quality':" in said(survey_data(SURVEY | {"hauls": hauls}))
    kept = SURVEY | {"hauls": fl.TableFile(hauls, keep={"tow_quality": 1})}
    assert totals(kept) == pytest.approx(swept_area_totals(hauls[hauls.tow_quality == 1], SURVEY["strata"]))


@pytest.mark.parametrize(
    ("heading", "good", "bad", "options"),
    [
        ("AQ_code", "AQ1", "AQ3", {}),
        ("readable", "Y", "N", {}),
        ("readability", 1, 5, {"keep": {"readability": [1, 2]}}),
    ],
)
def test_an_unreadable_otolith_gives_a_length_and_no_age(heading, good, bad, options):
    rows = FISH.assign(**{heading: [bad, good, good] * 100})
    data = fl.age_length_data(fl.TableFile(rows, **options))
    assert (data.aged.sum(), data.unaged.sum()) == (200, 100)


def test_a_flag_sets_the_plus_group():
    rows = FISH.assign(age=FISH.age.clip(upper=6), PlusGr=np.where(FISH.age >= 6, "+", ""))
    assert fl.age_length_data(rows).plus_group == 6
    assert fl.catch_curve(rows).table.z[0] == pytest.approx(fl.catch_curve(FISH, plus_group=6).table.z[0])


def test_the_weights_of_a_subsample_are_named_and_can_raise_it():
    rows = pd.DataFrame({"length": [20, 30], "count": [5, 4], "catch_wt_kg": [6, 2], "sample_wt_g": [2000, 2000]})
    assert "only part of each catch was measured" in said(fl.age_length_data(None, rows))
    raised = fl.age_length_data(None, rows, columns={"catch_weight": "catch_wt_kg", "sample_weight": "sample_wt_g"})
    assert raised.length_rows["count"].tolist() == pytest.approx([15, 4])


def test_a_sampling_fraction_is_named_and_can_raise_the_counts():
    rows = pd.DataFrame({"length": [20, 30], "count": [5, 4], "sampling_fraction": [0.25, 1]})
    assert "were not divided by" in said(fl.age_length_data(None, rows))
    assert fl.age_length_data(None, rows, columns={"fraction": "sampling_fraction"}).lengths.sum() == 24


@pytest.mark.parametrize("read", [fl.catch_curve, fl.age_length_data])
@pytest.mark.parametrize("quota", [1, 2])
def test_a_quota_of_otoliths_for_each_haul_and_length_is_noticed(read, quota):
    rows = made_up.fish(3000).assign(station=np.arange(3000) % 40)
    assert "picked by length" not in said(read(rows))
    picked = rows.groupby(["year", "station", rows.length // 5]).head(quota)
    assert f"more than {quota} fish in a length bin of 5" in said(read(picked))


def test_an_age_of_zero_that_means_not_aged_is_noticed():
    data = fl.age_length_data(FISH.assign(age=FISH.age.where(FISH.index % 3 == 0, 0)))
    assert (data.aged.sum(), data.unaged.sum()) == (100, 200) and "of age 0" in data.warnings[0]


def test_true_fish_of_age_zero_are_kept():
    data = fl.age_length_data(FISH.assign(age=FISH.age - 1))
    assert data.aged.sum() == 300 and not data.warnings


def test_the_user_can_give_a_code_for_missing():
    rows = FISH.assign(age=FISH.age.astype(object).mask(FISH.index < 30, "B7"))
    assert fl.age_length_data(fl.TableFile(rows, missing={"age": "b7"})).unaged.sum() == 30


@pytest.mark.parametrize("option", ["units", "missing", "keep"])
def test_an_option_for_a_column_that_no_table_has_is_refused(option):
    with pytest.raises(fl.InputError, match="no column 'depth'"):
        fl.catch_curve(fl.TableFile(FISH, **{option: {"depth": "m"}}))


def test_aged_fish_with_no_haul_serve_the_key():
    tables = SURVEY | {"aged": SURVEY["aged"].drop(columns="haul")}
    unnamed = fl.expand(survey_data(tables), "forward", replicates=50)
    named = fl.expand(survey_data(SURVEY), "forward", replicates=50)
    assert unnamed.catch_at_age["count"].tolist() == pytest.approx(named.catch_at_age["count"].tolist())
    assert unnamed.proportions.se.mean() == pytest.approx(named.proportions.se.mean(), rel=0.25)


def test_a_swept_area_in_another_unit_is_refused_until_it_is_confirmed():
    hauls = SURVEY["hauls"].assign(area_swept=SURVEY["hauls"].area_swept / np.where(np.arange(16) == 3, 1000, 1))
    with pytest.raises(fl.InputError, match=r"row 4: an area swept of .* is beyond belief"):
        survey_data(SURVEY | {"hauls": hauls})
    assert "times larger or smaller" in said(survey_data(SURVEY | {"hauls": hauls}, columns={"effort": "area_swept"}))


@pytest.mark.parametrize("label", ["Total", "All", ""])
def test_a_row_of_totals_is_no_stratum(tmp_path, label):
    strata = written(tmp_path, f"stratum,area\nA,1200\nB,700\n{label},1900\n")
    assert survey_data(SURVEY | {"strata": strata}).survey.strata.stratum.tolist() == ["A", "B", "A", "B"]


def test_a_tally_for_each_sample_is_not_taken_for_annuli():
    rows = FISH.assign(sample_id=np.arange(300) % 3)[["sample_id", "age"]].value_counts().reset_index()
    assert counts_at_age(rows).tolist() == AT_AGE


def test_readers_who_share_a_sample_lose_no_fish():
    rows = pd.DataFrame({"sample_id": np.arange(300) // 10, "reader": ["A", "B"] * 150, "age": FISH.age})
    assert counts_at_age(rows).tolist() == AT_AGE


def test_a_verdict_on_another_column_leaves_the_row_in():
    assert counts_at_age(FISH.assign(weight_ok=["Y", "N"] * 150)).tolist() == AT_AGE


def test_a_negated_heading_is_read_the_right_way_round():
    assert fl.age_length_data(FISH.assign(not_readable=FISH.index < 10)).aged.sum() == 290


def test_a_plus_for_growth_at_the_edge_sets_no_plus_group():
    assert fl.age_length_data(FISH.assign(plus=(FISH.age > 1) & (FISH.index % 2 == 0))).plus_group is None


def test_a_column_may_give_the_age_of_the_plus_group():
    assert fl.age_length_data(FISH.assign(plus_group=6)).plus_group == 6


def test_rows_are_kept_by_a_year_that_was_filled_down():
    rows = FISH.assign(year=FISH.year.mask(FISH.year.duplicated()))
    assert fl.age_length_data(fl.TableFile(rows, keep={"year": 2021})).aged.sum() == (FISH.year == 2021).sum()


def test_sums_are_found_in_the_one_year_that_has_them():
    rows = pd.DataFrame({"year": [1, 1, 1, 2, 2], "sex": [*"FM", "All", *"FM"], "length": 30, "count": [4, 5, 9, 6, 7]})
    assert fl.age_length_data(None, rows).lengths.tolist() == [[9], [13]]


def test_a_label_of_any_name_whose_counts_are_the_sums_is_left_out():
    rows = pd.DataFrame(
        {"quarter": [1, 2, "Annual"] * 2, "length": np.repeat([20, 30], 3), "count": [2, 3, 5, 1, 6, 7]}
    )
    assert fl.age_length_data(None, rows, bin_width=10).lengths.tolist() == [[5, 7]]


def test_a_column_that_sums_the_older_ages_is_not_added_to_them(tmp_path):
    assert counts_at_age(written(tmp_path, "year,1,2,3,2+\n2020,80,40,20,60\n")).tolist() == [[0, 80, 40, 20]]


def test_a_second_matrix_below_the_first_is_named(tmp_path):
    stacked = "year,1,2,3\n2020,80,40,20\n\n# Mean length\nyear,1,2,3\n2020,15,20,25\n"
    assert "row 6 has the same year" in fl.catch_curve(written(tmp_path, stacked)).warnings[0]
