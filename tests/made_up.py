"""Small made-up tables for the tests of reading, and the numbers that they should give."""

import numpy as np
import pandas as pd

import fishlik as fl


def fish(count=300, seed=0, years=(2021, 2022)):
    """A row a fish, all of them aged, as a random sample."""
    random = np.random.default_rng(seed)
    ages = np.minimum(random.geometric(0.35, count), 9)
    lengths = np.rint(70 * (1 - np.exp(-0.25 * (ages + 0.3))) + random.normal(0, 2.5, count)).astype(int)
    return pd.DataFrame({"year": np.sort(random.choice(years, count)), "length": lengths, "age": ages})


def survey(seed=0):
    """Aged fish, lengths, hauls and strata. Areas are in km2, lengths in cm and weights in kg."""
    random = np.random.default_rng(seed)
    measured = fish(400, seed).assign(haul=random.integers(1, 9, 400))
    measured["weight"] = (1e-5 * measured.length**3 * random.lognormal(0, 0.05, 400)).round(3)
    hauls = pd.DataFrame({"year": np.repeat([2021, 2022], 8), "haul": np.tile(np.arange(1, 9), 2)})
    hauls["stratum"] = np.where(hauls.haul <= 4, "A", "B")
    hauls["area_swept"] = random.integers(20, 80, 16) / 1000
    hauls["total"] = random.integers(60, 400, 16)
    return {
        "aged": measured[::2].reset_index(drop=True),
        "lengths": measured[["year", "haul", "length"]],
        "hauls": hauls,
        "strata": pd.DataFrame({"stratum": ["A", "B"], "area": [1200, 700]}),
    }


def survey_data(tables, **options):
    return fl.age_length_data(**tables, **{"lengths_include_aged": True, "bin_width": 5} | options)


def totals(tables, **options):
    """The fish in each year, as fishlik raises them."""
    result = fl.expand(survey_data(tables, **options), "forward", replicates=0)
    return result.catch_at_age.groupby("year")["count"].sum().tolist()


def swept_area_totals(hauls, strata):
    """The same by hand: each stratum's area times its mean density."""
    density = (hauls.total / hauls.area_swept).groupby([hauls.year, hauls.stratum]).mean().unstack()
    return (density @ strata.set_index("stratum").area).tolist()


def rereads(count=120, seed=0, oldest=12):
    """Two readings of each fish."""
    random = np.random.default_rng(seed)
    true = random.integers(1, oldest + 1, (count, 1))
    return pd.DataFrame(np.rint(random.normal(true, 0.07 * true, (count, 2))).astype(int), columns=["read1", "read2"])


def counts_at_age(table, **options):
    """As a catch curve takes them: [curve, age], from age 0."""
    return fl.catch_curve(table, **options)._observed


def written(tmp_path, table, name="table.csv"):
    path = tmp_path / name
    path.write_text(table if isinstance(table, str) else table.to_csv(index=False), encoding="utf-8")
    return path


def said(result):
    return " ".join([*result.notes, *result.warnings])
