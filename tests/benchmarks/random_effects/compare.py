"""Fit one of models.py with TMB and with fishlik, from the same start: python compare.py NAME SIZE"""

import argparse
import json
import resource
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from models import CASES

import fishlik as fl

HERE = Path(__file__).resolve().parent


def fit_tmb(name, model, data):
    """TMB's answer, with a `Positive` moved back from the log scale."""
    parameters = model.parameters(data)
    positive = [key for key, parameter in parameters.items() if isinstance(parameter, fl.Positive)]
    arrays = [("data", key, value) for key, value in data.items()]
    for key, parameter in parameters.items():
        start = (f"log_{key}", np.log(parameter.start)) if key in positive else (key, parameter.start)
        arrays.append(("random" if key in model.random else "fixed", *start))
    rows = [(role, key, len(a) if np.ndim(a) == 2 else 0, x) for role, key, a in arrays for x in np.ravel(a, "F")]

    build, source = Path(tempfile.gettempdir()) / "fishlik-laplace", HERE / f"{name}.cpp"  # kept, to compile once
    build.mkdir(exist_ok=True)
    shutil.copy2(source, build)
    pd.DataFrame(rows, columns=["role", "name", "rows", "value"]).to_csv(build / f"{name}.csv", index=False)
    command = ["Rscript", HERE / "fit.R", source.name, f"{name}.csv"]
    result = json.loads(subprocess.check_output(command, cwd=build, text=True).splitlines()[-1])
    for key in positive:
        result["estimate"][key] = np.exp(result["estimate"].pop(f"log_{key}"))
        result["se"][key] = result["estimate"][key] * result["se"].pop(f"log_{key}")
    return result


def fit_fishlik(case, data, **options):
    """The work of nlminb and sdreport: estimates and standard errors of everything."""
    wall, cpu = time.perf_counter(), time.process_time()
    fit = case.model.fit(data, **options)
    derived = fit.derived(lambda params: case.derived(params, data))
    estimate, se = dict(fit.params), dict(fit.se)
    for key, rows in derived.groupby(derived.index.str.split("[").str[0]):
        estimate[key], se[key] = rows.estimate.to_numpy(), rows.se.to_numpy()
    return {
        "loglik": fit.loglik,
        "max_gradient": fit.max_gradient,
        "seconds": time.perf_counter() - wall,
        "cpu_seconds": time.process_time() - cpu,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "estimate": estimate,
        "se": se,
    }


def show(label, result):
    line = "loglik {loglik:.6f}, gradient {max_gradient:.0e}, "
    line += "{seconds:.3f} s, {cpu_seconds:.3f} s CPU, {peak_mb:.0f} MB"
    print(f"{label:14}", line.format(**result), flush=True)


def differences(ours, theirs):
    """For each name, the largest gap in an estimate, in standard errors, and the largest relative gap in those."""
    gaps = {
        key: [np.abs((np.ravel(ours[part][key], "F") - theirs[part][key]) / se).max() for part in ("estimate", "se")]
        for key, se in theirs["se"].items()
    }
    return pd.DataFrame(gaps, index=["estimate gap / se", "se gap / se"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=CASES)
    parser.add_argument("size", type=int, help="the number of random effects, or of years for scaa")
    parser.add_argument("--starts", type=int, help="TMB has one. Without this, fishlik's own default")
    arguments = parser.parse_args()
    case = CASES[arguments.name]
    data = case.simulate(arguments.size)
    options = {"starts": arguments.starts} if arguments.starts else {}

    show("TMB", tmb := fit_tmb(arguments.name, case.model, data))
    show("fishlik first", first := fit_fishlik(case, data, **options))
    print(differences(first, tmb).to_string(float_format="%.1e"), flush=True)
    show("fishlik again", again := fit_fishlik(case, data, **options))
    first_ratio, again_ratio = (result["seconds"] / tmb["seconds"] for result in (first, again))
    print(f"fishlik's time over TMB's: {first_ratio:.1f} at first, and {again_ratio:.1f} once compiled")
