"""A unit that a table states is converted, or the table is refused."""

import made_up
import numpy as np
import pandas as pd
import pytest
from made_up import said, survey_data, swept_area_totals, totals, written

import fishlik as fl
from fishlik.files import read_heading

SURVEY = made_up.survey()
TRUE_TOTALS = swept_area_totals(SURVEY["hauls"], SURVEY["strata"])
KM2_PER_SQUARE_NAUTICAL_MILE = 1.852**2


@pytest.mark.parametrize(
    ("heading", "stem", "size"),
    [
        ("Area swept (km²)", "areaswept", 1),
        ("SweptAreaKm2", "sweptarea", 1),
        ("area [sq. nm]", "area", KM2_PER_SQUARE_NAUTICAL_MILE),
        ("area_m^2", "area", 1e-6),
        ("TLmm", "tl", 0.1),
        ("length in inches", "length", 2.54),
        ("Length (5 cm classes)", "length", 1),
        ("Catch ('000)", "catch", 1000),
        ("catch_thousands", "catch", 1000),
        ("Landings (1000 t)", "landings", 1e6),
        ("tonnes landed", "landed", 1000),
        ("weight_lb", "weight", 0.45359237),
    ],
)
def test_the_unit_in_a_heading(heading, stem, size):
    assert (read_heading(heading).stem, read_heading(heading).unit.size) == (stem, pytest.approx(size))


@pytest.mark.parametrize("heading", ["haul_no", "catch_number", "n", "t", "read1", "Age (years)"])
def test_a_heading_with_no_unit(heading):
    assert read_heading(heading).unit is None


@pytest.mark.parametrize(("heading", "per_cm"), [("Length (in)", 1 / 2.54), ("length_mm", 10)])
def test_two_units_of_length_become_cm(heading, per_cm):
    aged = SURVEY["aged"].assign(length=SURVEY["aged"].length * per_cm).rename(columns={"length": heading})
    data = fl.age_length_data(aged, SURVEY["lengths"].rename(columns={"length": "Length (cm)"}), bin_width=5)
    assert data.aged.tolist() == fl.age_length_data(SURVEY["aged"], SURVEY["lengths"], bin_width=5).aged.tolist()
    assert "converted to cm" in data.warnings[0]


def test_one_unit_of_length_is_kept():
    in_mm = made_up.fish().assign(length=lambda fish: 10 * fish.length).rename(columns={"length": "length_mm"})
    assert fl.age_length_data(in_mm).aged_rows.length.max() == in_mm.length_mm.max()


def test_inches_that_are_not_named_get_a_warning():
    aged = SURVEY["aged"].assign(length=(SURVEY["aged"].length / 2.54).round(1))
    assert "in inches and the other in cm" in said(fl.age_length_data(aged, SURVEY["lengths"]))


@pytest.mark.parametrize(
    ("swept", "per_km2", "area", "area_per_km2"),
    [
        ("Area swept (km²)", 1, "area", 1),
        ("Area_swept_ha", 100, "area_km2", 1),
        ("swept area (m2)", 1e6, "Area (nm2)", 1 / KM2_PER_SQUARE_NAUTICAL_MILE),
    ],
)
def test_areas_in_any_units_give_the_swept_area_total(swept, per_km2, area, area_per_km2):
    hauls = (
        SURVEY["hauls"].assign(area_swept=SURVEY["hauls"].area_swept * per_km2).rename(columns={"area_swept": swept})
    )
    strata = SURVEY["strata"].assign(area=SURVEY["strata"].area * area_per_km2).rename(columns={"area": area})
    assert totals(SURVEY | {"hauls": hauls, "strata": strata}) == pytest.approx(TRUE_TOTALS)


def test_a_row_of_units_is_read_in_hauls_and_strata(tmp_path):
    in_ha = SURVEY["hauls"].assign(area_swept=SURVEY["hauls"].area_swept * 100).to_csv(index=False)
    hauls = written(tmp_path, in_ha.replace("\n", "\n,,,ha,fish\n", 1), "hauls.csv")
    strata = written(tmp_path, "stratum,area\n,km²\nA,1200\nB,700\n", "strata.csv")
    assert totals(SURVEY | {"hauls": hauls, "strata": strata}) == pytest.approx(TRUE_TOTALS)
    assert totals(SURVEY | {"hauls": pd.read_csv(hauls), "strata": pd.read_csv(strata)}) == pytest.approx(TRUE_TOTALS)


def test_the_user_can_give_a_unit():
    hauls = SURVEY["hauls"].assign(area_swept=SURVEY["hauls"].area_swept * 100)
    tables = {
        "hauls": fl.TableFile(hauls, units={"effort": "ha"}),
        "strata": fl.TableFile(SURVEY["strata"], units={"area": "km2"}),
    }
    assert totals(SURVEY | tables) == pytest.approx(TRUE_TOTALS)


def test_an_area_with_a_unit_is_preferred_to_a_numbered_place():
    strata = pd.DataFrame({"stratum": ["A", "B"], "area": [4, 7], "area_km2": [1200, 700]})
    assert totals(SURVEY | {"strata": strata}) == pytest.approx(TRUE_TOTALS)


def test_areas_with_no_effort_are_refused():
    with pytest.raises(fl.InputError, match=r"no column for the area that each haul swept.*'footprint'"):
        survey_data(SURVEY | {"hauls": SURVEY["hauls"].rename(columns={"area_swept": "footprint"})})


def test_effort_in_hours_beside_areas_is_called_an_index():
    hauls = SURVEY["hauls"].rename(columns={"area_swept": "effort (h)"})
    assert "the results are an index" in said(survey_data(SURVEY | {"hauls": hauls}))


def test_a_duration_that_is_not_used_is_named():
    hauls = SURVEY["hauls"].rename(columns={"area_swept": "tow_duration"})
    data = survey_data(SURVEY | {"hauls": hauls, "strata": None})
    assert "columns={'effort': 'tow_duration'}" in " ".join(data.warnings)


def fishery(landings, weight="weight_kg", per_kg=1):
    aged = SURVEY["aged"].assign(weight=SURVEY["aged"].weight * per_kg).rename(columns={"weight": weight})
    return {"aged": aged, "lengths": SURVEY["lengths"], "strata": pd.DataFrame({"year": [2021, 2022]} | landings)}


@pytest.mark.parametrize(
    "tables",
    [
        fishery({"landings (t)": [5, 7]}),
        fishery({"landings_kg": [5000, 7000]}, "Weight (g)", 1000),
        fishery({"landings": [5, 7000], "unit": ["tonnes", "kg"]}),
    ],
    ids=["tonnes", "grams", "a column of units"],
)
def test_landed_weights_are_put_in_the_unit_of_the_fish(tables):
    in_kg = totals(fishery({"landed_weight": [5000, 7000]}, "weight"))
    mean_weights = SURVEY["aged"].groupby("year").weight.mean()
    assert in_kg == pytest.approx([5000, 7000] / mean_weights, rel=0.15)
    assert totals(tables) == pytest.approx(in_kg)


def test_tonnes_beside_fish_with_no_unit_are_refused():
    with pytest.raises(fl.InputError, match=r"in tonnes.*states no unit"):
        survey_data(fishery({"landings (t)": [5, 7]}, "weight"))


def test_landings_in_thousands_are_fish():
    assert totals(fishery({"landings ('000)": [5, 7]})) == pytest.approx([5000, 7000])


def test_a_total_catch_in_thousands_is_converted_and_one_in_tonnes_is_refused():
    result = fl.forward_key(fl.age_length_data(made_up.fish(), bin_width=5))
    raised = result.raised(pd.DataFrame({"year": [2021, 2022], "Catch (thousands)": [5, 7]}))
    assert raised.catch_at_age.groupby("year")["count"].sum().tolist() == pytest.approx([5000, 7000])
    with pytest.raises(fl.InputError, match="is in tonnes, and a total catch must be in numbers"):
        result.raised(pd.DataFrame({"year": [2021, 2022], "catch_t": [5, 7]}))


def test_a_catch_at_age_in_weight_is_no_count():
    with pytest.raises(fl.InputError, match="is in tonnes, and numbers of fish are needed"):
        fl.catch_curve(pd.DataFrame({"age": np.arange(1, 9), "catch (t)": 100 * 0.7 ** np.arange(8)}))


def test_fork_and_total_lengths_are_not_pooled_unasked():
    aged = SURVEY["aged"].rename(columns={"length": "fork_length"})
    lengths = SURVEY["lengths"].rename(columns={"length": "TL"})
    with pytest.raises(fl.InputError, match=r"has fork lengths.*has total lengths"):
        fl.age_length_data(aged, lengths)
    assert "taken as alike" in said(fl.age_length_data(aged, lengths, columns={"length": "fork_length"}))


def test_a_column_with_two_kinds_of_length_is_refused_until_one_is_kept():
    fish = made_up.fish().assign(length_type=["total", "fork", "fork"] * 100)
    with pytest.raises(fl.InputError, match="several kinds"):
        fl.age_length_data(fish)
    assert fl.age_length_data(fl.TableFile(fish, keep={"length_type": "fork"})).aged.sum() == 200


@pytest.mark.parametrize("heading", ["catch_kg", "Catch (n)"])
def test_a_catch_beside_the_areas_of_strata_is_not_their_landings(heading):
    strata = SURVEY["strata"].rename(columns={"area": "area_km2"}).assign(**{heading: [500, 300]})
    assert totals(SURVEY | {"strata": strata}) == pytest.approx(TRUE_TOTALS)


def test_the_unit_of_another_column_has_no_bearing():
    hauls = SURVEY["hauls"].assign(stratum_area_unit="ha", distance_unit="km")
    strata = SURVEY["strata"].rename(columns={"area": "area_km2"}).assign(area_nm2=[350, 204])
    lengths = SURVEY["lengths"].assign(mesh_unit=["mm", "in"] * 200)
    assert totals(SURVEY | {"hauls": hauls, "strata": strata, "lengths": lengths}) == pytest.approx(TRUE_TOTALS)


@pytest.mark.parametrize(
    ("heading", "size"), [("Area (100 km2)", 100), ("area (10^3 ha)", 10), ("area (10³ km²)", 1e3)]
)
def test_a_multiple_of_a_unit(heading, size):
    strata = pd.DataFrame({"stratum": ["A", "B"], heading: SURVEY["strata"].area / size})
    hauls = SURVEY["hauls"].rename(columns={"area_swept": "area_swept_km2"})
    assert totals(SURVEY | {"hauls": hauls, "strata": strata}) == pytest.approx(TRUE_TOTALS)


def test_a_unit_that_is_not_known_is_refused():
    with pytest.raises(fl.InputError, match="does not know what '25 kg boxes'"):
        survey_data(fishery({"landed_weight (25 kg boxes)": [5, 7]}))


def test_lengths_in_the_headings_of_a_matrix_are_no_multiples():
    matrix = pd.DataFrame({"year": [2001], "n_100": [1], "n_103": [2], "n_1000": [3]})
    assert fl.age_length_data(None, matrix, bin_width=1).length_rows["count"].tolist() == [1, 2, 3]


def test_an_age_in_months_is_refused():
    with pytest.raises(fl.InputError, match="is in months"):
        fl.catch_curve(pd.DataFrame({"Age (months)": [12, 24, 36], "n": [80, 40, 20]}))


@pytest.mark.parametrize(
    ("content", "words"),
    [("age,Frequency (%)\n1,57\n2,29\n3,14\n", "'%'"), ("Catch in thousands\nage,n\n1,80\n2,40\n3,20\n", "the title")],
)
def test_what_may_be_a_unit_is_named(tmp_path, content, words):
    assert words in fl.catch_curve(written(tmp_path, content)).warnings[0]
