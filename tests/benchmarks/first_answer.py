"""Whole commands beside an earlier commit's: python first_answer.py COMMIT"""

import os
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pandas as pd
from timing import COMMAND, DATA, HERE, compare, run

folder = Path((temporary := tempfile.TemporaryDirectory()).name)
run("git", "archive", "-o", folder / "old.tar", sys.argv[1], "fishlik", cwd=HERE.parents[1])
with tarfile.open(folder / "old.tar") as archive:
    archive.extractall(folder / "old", filter="data")
ROOTS = {"new": HERE.parents[1], "old": folder / "old"}
for root in ROOTS.values():
    run(sys.executable, "-m", "compileall", "-q", root / "fishlik")


def timed(what, cache, *commands):
    times = []
    for name, root in ROOTS.items():
        start = time.perf_counter()
        for command in commands:
            run(*COMMAND, *command, cwd=root, env=os.environ | {"FISHLIK_CACHE": f"{folder}/{name}-{cache}"})
        times.append(time.perf_counter() - start)
    compare(what, *times, sys.argv[1])


def lingcod(method, fewer_years, plus_group):
    files = [folder / f"{fewer_years}-{name}" for name in ("aged.csv", "lengths.csv")]
    for file in files:
        table = pd.read_csv(DATA / "lingcod" / file.name[2:])
        table[table.year <= table.year.max() - fewer_years].to_csv(file, index=False)
    return ["ages", *files, "--bin-width", 4, "--plus-group", plus_group, "--method", method]


for method in ("fial", "hierarchical"):
    timed(f"{method}, empty cache", method, lingcod(method, 0, 12))
    changes = [(1, 12), (2, 12), (2, 11), (3, 11), (3, 13)]
    timed(f"{method}, five reruns", method, *(lingcod(method, *change) for change in changes))
if "compare" in sys.argv:
    files = DATA / "rock_sole/aged.csv", DATA / "rock_sole/lengths.csv"
    timed("compare on rock sole", "compare", ["compare", *files, "--bin-width", 2, "--plus-group", 20])
