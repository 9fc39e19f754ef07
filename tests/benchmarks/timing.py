"""What the benchmarks share. Run each as `python tests/benchmarks/NAME.py`; they use whichever device JAX has."""

import resource
import shutil
import subprocess
import sys
import time
import warnings
from collections import defaultdict
from pathlib import Path

import fishlik as fl

HERE = Path(__file__).parent
DATA = HERE.parents[2] / "shared/data"
COMMAND = [sys.executable, "-m", "fishlik"]
warnings.simplefilter("ignore", fl.FishlikWarning)


def seconds(function, repeats=3):
    """The median time of `function`, after one call to compile it."""
    function()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return sorted(times)[len(times) // 2]


def run(*command, **options):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True, **options).stdout


def peer(script, *arguments):
    """The figures that an R script prints as "name value" on its last line. NaN for all of them if there is no R."""
    if not shutil.which("Rscript"):
        return defaultdict(lambda: float("nan"))
    words = run("Rscript", HERE.parent / "peers" / script, *arguments).splitlines()[-1].split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def peak_gb():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024**3 if sys.platform == "darwin" else 1024**2)


def compare(what, ours, theirs, peer):
    print(f"{what}: {ours:.3g} s; {peer} {theirs:.3g} s; {theirs / ours:.1f} times as fast", flush=True)
