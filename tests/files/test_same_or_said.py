"""However a table is disguised, it gives the same result or a message that names the cause, and never another number.

Each disguise changes one thing that should not matter: a unit, a heading, a spelling, the layout of the rows, or a
column with no bearing. It returns the new table and the words, one of which a refusal must hold.
"""

import made_up
import numpy as np
import pandas as pd
import pytest

import fishlik as fl
from fishlik.ageing import read_rereads
from fishlik.files import read_total_catch

SEEDS = range(12)
UNITS = {
    "length_cm": {"mm": 10, "in": 1 / 2.54, "m": 0.01},
    "weight_kg": {"g": 1000, "lb": 1 / 0.45359237},
    "area_swept_km2": {"ha": 100, "m2": 1e6, "km²": 1, "sq nm": 1 / 1.852**2},
    "area_km2": {"ha": 100, "nm2": 1 / 1.852**2},
    "landings_kg": {"t": 0.001, "tonnes": 0.001, "lb": 1 / 0.45359237},
    "catch": {"thousands": 0.001, "millions": 1e-6},
}
HEADINGS = {
    "year": ["YEAR", "Yr", "Year sampled", "survey.year", "when"],
    "age": ["Age (years)", "final_age", "AgeGroup", "rings"],
    "haul": ["Haul No", "tow_id", "STATION", "drag"],
    "stratum": ["Strata", "stratum_id"],
    "total": ["Total catch", "number_caught"],
    "count": ["N", "Frequency", "zzz"],
    "fish": ["Fish ID", "specimen"],
    "read1": ["Reader 1", "age_a"],
}
IDLE_COLUMNS = {
    "depth_m": lambda random, rows: random.integers(20, 200, rows),
    "vessel": lambda random, rows: random.choice(["Dana", "Scotia"], rows),
    "maturity_stage": lambda random, rows: random.integers(1, 5, rows),
    "hook_number": lambda random, rows: random.integers(1, 25, rows),
    "comment": lambda random, rows: random.choice(["", "net torn, mended", "see log"], rows),
    "record": lambda random, rows: np.arange(rows) + 1,
    "mesh_unit": lambda random, rows: random.choice(["mm", "in"], rows),
    "weight_ok": lambda random, rows: random.choice(["Y", "N"], rows),
    "qqq": lambda random, rows: random.integers(1, 9, rows),
}


def pick(random, choices):
    choices = list(choices)
    return choices[random.integers(len(choices))] if choices else None


def change_a_unit(table, random):
    column = pick(random, [name for name in table if name in UNITS])
    if column is None:
        return table, []
    unit = pick(random, UNITS[column])
    stem = column.rsplit("_", 1)[0]
    heading = pick(random, [f"{stem} ({unit})", f"{stem}_{unit}", f"{stem.title()} [{unit}]"])
    return table.assign(**{column: table[column] * UNITS[column][unit]}).rename(columns={column: heading}), [heading]


def change_a_heading(table, random):
    column = pick(random, [name for name in table if name in HEADINGS])
    if column is None:
        return table, []
    heading = pick(random, HEADINGS[column])
    return table.rename(columns={column: heading}), [heading, column]


def change_a_spelling(table, random):
    if "age" in table and random.random() < 0.5:
        form = pick(random, ["{}.0", "{}.5", " {} "])
        return table.assign(age=[form.format(age) for age in table.age]), ["age"]
    if "year" in table:
        form = pick(random, ["{0}/{2}", "{0}-{1}", "{0}.0"])
        return table.assign(year=[form.format(year, year + 1, year - 1999) for year in table.year]), ["year"]
    return table, []


def change_the_layout(table, random):
    """Shuffle the rows and columns, or else pool rows that are alike into one with a count."""
    if random.random() < 0.5 and table.duplicated().any():
        return table.value_counts(sort=False).reset_index(), ["count"]
    columns = list(table) if "read2" in table else random.permutation(table.columns)
    return table[columns].sample(frac=1, random_state=random), []


def add_a_column(table, random):
    name = pick(random, IDLE_COLUMNS)
    return table.assign(**{name: IDLE_COLUMNS[name](random, len(table))}), [name]


def disguised(tables, seed, folder):
    """Each table with some of the disguises, saved as text; and the words that name what was changed."""
    random = np.random.default_rng(seed)
    paths = {}
    causes = []
    for name, table in tables.items():
        for disguise in (change_the_layout, change_a_unit, change_a_spelling, change_a_heading, add_a_column):
            if random.random() < 0.5:
                table, words = disguise(table, random)
                causes += words
        delimiter = pick(random, ",;\t")
        title = pick(random, ["", "Made up for a test\n\n"])
        paths[name] = made_up.written(folder, title + table.to_csv(index=False, sep=delimiter), f"{name}.csv")
    return paths, causes


def with_units(table):
    names = {"length": "length_cm", "weight": "weight_kg", "area_swept": "area_swept_km2", "area": "area_km2"}
    return table.rename(columns=names)


def numbers_at_age(**tables):
    """The bins are 5 cm wide, in whichever unit the lengths end up."""
    longest = fl.age_length_data(**tables, lengths_include_aged=True).length_rows.length.max()
    per_cm = longest / SURVEY["lengths"].length_cm.max()
    data = fl.age_length_data(**tables, lengths_include_aged=True, bin_width=5 * per_cm, bin_origin=-0.5 * per_cm)
    return fl.expand(data, "forward", replicates=0).catch_at_age["count"].to_numpy()


SURVEY = {name: with_units(table) for name, table in made_up.survey().items()}
LANDINGS = pd.DataFrame({"year": [2021, 2022], "landings_kg": [5200, 7400]})
FISH = made_up.fish()
REREADS = made_up.rereads()
JOBS = {
    "a survey": (SURVEY, numbers_at_age),
    "a fishery": ({"aged": SURVEY["aged"], "lengths": SURVEY["lengths"], "strata": LANDINGS}, numbers_at_age),
    "single fish": ({"table": with_units(FISH)}, lambda table: fl.catch_curve(table, by="year")._observed),
    "counts at age": (
        {"table": FISH[["year", "age"]].value_counts(sort=False).reset_index()},
        lambda table: fl.catch_curve(table, by="year")._observed,
    ),
    "total catches": (
        {"source": pd.DataFrame({"year": [2021, 2022], "catch": [52_400, 74_100]})},
        lambda source: read_total_catch(source).frame[["year", "count"]].to_numpy(),
    ),
    "readings in columns": ({"source": REREADS}, lambda source: np.sort(read_rereads(source, {})[0].prod(axis=1))),
    "readings in rows": (
        {"source": REREADS.rename_axis("fish").reset_index().melt("fish", var_name="reader", value_name="age")},
        lambda source: np.sort(read_rereads(source, {})[0].prod(axis=1)),
    ),
}


@pytest.mark.parametrize("job", JOBS)
def test_a_disguised_table_gives_the_same_result_or_names_the_cause(tmp_path, job):
    tables, run = JOBS[job]
    expected = run(**tables)
    refusals = 0
    for seed in SEEDS:
        paths, causes = disguised(tables, seed, tmp_path)
        try:
            found = run(**paths)
        except fl.InputError as error:
            assert any(cause in str(error) for cause in [*causes, "decimal"]), f"seed {seed}: {error}"
            refusals += 1
        else:
            assert found == pytest.approx(expected, rel=1e-6), f"seed {seed}"
    assert refusals <= len(SEEDS) / 2
