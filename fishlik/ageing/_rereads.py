"""A table of fish that were aged more than once, and how well the readings agree."""

import itertools
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from fishlik import limits
from fishlik.errors import InputError, listing
from fishlik.files import Schema, Source, Table, read_table

_ALIASES = {
    "fish": "fish_id id specimen specimen_id otolith otolith_id sample_id",
    "reader": "reader_id ager read method structure",
}
_READING = re.compile(r"read|age|ager|otolith|scale|spine|^r\d", re.I)


def read_rereads(source: Source, columns: Mapping[str, str]) -> tuple[pd.DataFrame, Table]:
    """[fish, reader]: ages, NaN where not read. From a row a reading, or from a column for each reader."""
    schema = Schema((), (), ("fish", "reader"), may_lack=("fish", "reader"), chosen=columns, aliases=_ALIASES)
    table = read_table(source, schema, "the re-reads")
    if {"fish", "reader"} <= {*table.frame}:
        table = read_table(
            source, Schema(("age",), (), ("fish", "reader"), chosen=columns, aliases=_ALIASES), "the re-reads"
        )
        table.leave_out(table.frame.age.isna(), "with no age")
        table.refuse(
            (table.frame.fish == "") | (table.frame.reader == ""), "the fish or the reader is missing. Fill it in"
        )
        fish = table.frame.astype({"reader": str})
        again = fish.groupby(["fish", "reader"]).cumcount()
        fish["reader"] += np.where(again > 0, " (" + (again + 1).astype(str) + ")", "")
        ages = fish.pivot(index="fish", columns="reader", values="age")[fish.reader.unique()]
        table.leave_out(table.frame.fish.isin(ages.index[ages.count(axis=1) < 2]), "read only once")
    else:
        names = [
            name for name in table.unused if _READING.search(name) and not re.search("final|consensus", name, re.I)
        ]
        if len(names) < 2:
            raise InputError(
                f"{table.name} needs fish, reader and age, or a column for each reading, named like read1 and read2. "
                f"Its columns are {listing(map(repr, table.not_used))}."
            )
        table = read_table(source, Schema((), (), numbers=tuple(names)), "the re-reads")
        table.refuse(
            (table.frame[names] % 1 > 0).any(axis=1) | (table.frame[names] > limits.AGE).any(axis=1),
            f"{listing(names)} must be whole ages. Correct them, or --ignore a column",
        )
        table.leave_out(table.frame[names].count(axis=1) < 2, "read only once")
        ages = table.frame[names]
    if (ages := ages[ages.count(axis=1) > 1].dropna(axis=1, how="all")).empty:
        raise InputError(f"No fish in {table.name} was read twice.")
    return ages.rename_axis(index=None, columns=None), table


def agreement(ages: pd.DataFrame) -> pd.DataFrame:
    """A row for all readings together, and one for each pair of readers."""
    rows = [{"readers": "all"} | _precision(ages)]
    for pair in itertools.combinations(ages, 2):
        if len(own := ages[list(pair)].dropna()):
            rows.append({"readers": " and ".join(pair)} | _precision(own) | _symmetry(*own.to_numpy().T))
    return pd.DataFrame(rows[1:] if ages.shape[1] == 2 else rows)


def _precision(ages: pd.DataFrame) -> dict[str, float]:
    """In percent: APE (Beamish and Fournier 1981) and ACV (Chang 1982). A fish read as 0 by all has none."""
    mean, apart = ages.mean(axis=1), ages.max(axis=1) - ages.min(axis=1)
    ape, acv = (
        100 * (spread / mean).fillna(0.0).mean()
        for spread in (ages.sub(mean, axis=0).abs().mean(axis=1), ages.std(axis=1))
    )
    return {
        "fish": len(ages),
        "agreement": 100 * (apart == 0).mean(),
        "within_one": 100 * (apart <= 1).mean(),
        "ape": ape,
        "acv": acv,
    }


def _symmetry(first: np.ndarray, second: np.ndarray) -> dict[str, float]:
    """Chi-squares over groups of the fish on which two readers disagree (Evans and Hoenig 1998)."""
    from scipy.special import chdtrc

    signs, gap, tests = pd.Series(np.sign(second - first))[first != second], np.abs(second - first), dict[str, float]()
    for name, groups in [
        ("mcnemar", 0 * gap),
        ("evans_hoenig", gap),
        ("bowker", gap + 1000 * np.minimum(first, second)),
    ]:
        own = signs.groupby(groups[first != second])
        statistic = float((own.sum() ** 2 / own.size()).sum())
        tests |= {
            name: statistic,
            f"{name}_df": own.ngroups,
            f"{name}_p": chdtrc(own.ngroups, statistic) if statistic else 1.0,
        }
    return tests
