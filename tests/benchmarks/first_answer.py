"""Whole commands beside an earlier commit's: python first_answer.py COMMIT [compare]"""

import itertools
import os
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import COMMAND, DATA, HERE, compare, run

folder = Path((temporary := tempfile.TemporaryDirectory()).name)
run("git", "archive", "-o", folder / "old.tar", sys.argv[1], "fishlik", cwd=HERE.parents[1])
with tarfile.open(folder / "old.tar") as archive:
    archive.extractall(folder / "old", filter="data")
ROOTS = {"new": HERE.parents[1], "old": folder / "old"}
for root in ROOTS.values():
    run(sys.executable, "-m", "compileall", "-q", root / "fishlik")


def timed(cache, *commands):
    """Each tree's seconds. The two take turns, so that a busy spell of the machine slows both."""
    times = dict.fromkeys(ROOTS, 0.0)
    for command, (name, root) in itertools.product(commands, ROOTS.items()):
        start = time.perf_counter()
        run(*COMMAND, *command, cwd=root, env=os.environ | {"FISHLIK_CACHE": f"{folder}/{name}-{cache}"})
        times[name] += time.perf_counter() - start
    return list(times.values())


def lingcod(method, fewer_years, plus_group):
    files = [folder / f"{fewer_years}-{name}" for name in ("aged.csv", "lengths.csv")]
    for file in files:
        table = pd.read_csv(DATA / "lingcod" / file.name[2:])
        table[table.year <= table.year.max() - fewer_years].to_csv(file, index=False)
    return ["ages", *files, "--bin-width", 4, "--plus-group", plus_group, "--method", method]


for method in ("fial", "hierarchical"):
    cold = [timed(cache, lingcod(method, 0, 12)) for cache in (f"{method}-1", f"{method}-2", method)]
    compare(f"{method}, empty cache, median of three", *np.median(cold, axis=0), sys.argv[1])
    reruns = [lingcod(method, *change) for change in [(1, 12), (2, 12), (2, 11), (3, 11), (3, 13)]]
    compare(f"{method}, five reruns", *timed(method, *reruns), sys.argv[1])
if "compare" in sys.argv:
    files = DATA / "rock_sole/aged.csv", DATA / "rock_sole/lengths.csv"
    command = ["compare", *files, "--bin-width", 2, "--plus-group", 20]
    compare("compare on rock sole", *timed("compare", command), sys.argv[1])
