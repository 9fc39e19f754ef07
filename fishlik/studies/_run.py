"""`study`: run a simulation study. Each cell has its own seed, so cells can run in any order and a run can resume."""

import functools
import hashlib
import json
import os
import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fishlik.arguments import as_annotated
from fishlik.engine import progress, run_tasks
from fishlik.errors import InputError, choose
from fishlik.files import check_destination, pack, save, unpack
from fishlik.studies._catalogue import find_study
from fishlik.studies._study import Estimators, Settings, Tables
from fishlik.version import __version__

_FINISHED_CELLS = ".finished-cells"  # the subfolder of `out` that holds them until the run is complete
_MAX_SUMMARY_ROWS = 60


@dataclass(frozen=True, repr=False)
class StudyResult:
    """The tables of a simulation study, from `study`.

    Attributes:
        name: The study's name.
        settings: What was run: the seed, replicates, methods, constants, factors and stand-ins.
        tables: "performance" has one row per cell and method. The others are summaries that differ between studies.
    """

    name: str
    settings: dict[str, Any]
    tables: Tables

    def summary(self) -> str:
        """Describe the study as text.

        Returns:
            A heading, and each table that has at most 60 rows.
        """
        heading = f"{self.name}: {self.settings['replicates']:,} replicates a cell. {self.settings['stand_ins']}"
        parts = [heading.strip()]
        for name, table in self.tables.items():
            if 0 < len(table) <= _MAX_SUMMARY_ROWS:
                text = table.to_string(index=False, float_format="%.4g", na_rep="-")
                parts.append(f"{name}\n{text}")
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.summary()


@as_annotated
def study(
    name: str,
    *,
    replicates: int | None = None,
    parameters: Mapping[str, Any] | None = None,
    methods: Sequence[str] | None = None,
    estimators: Mapping[str, Callable[[Any], Any]] | None = None,
    seed: int = 0,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
) -> StudyResult:
    """Rerun a paper's simulation study, as published or for your own stock.

    A study is a grid of scenarios, called cells. In each, data are simulated many times, and every estimator is scored
    against the truth. `fishlik study NAME --describe` lists a study's parameters and methods.

    Args:
        name: "smith-2012", "nelson-2019", "ailloud-2015", "ailloud-2019" or "goodyear".
        replicates: The number of simulations per cell. By default the paper's number, and 20 for "goodyear".
        parameters: Values to use in place of the paper's, by name. A list of values is crossed with the other lists.
        methods: The names of the built-in estimators to run. By default all but the study's optional ones.
        estimators: Your own functions, by name, to run beside them. The manual's page on simulation studies says
            what they are given.
        seed: A cell's random numbers depend only on this and on the cell's parameters.
        out: A folder for the tables. Finished cells are kept there, so the same call resumes an interrupted run.
            They are recognised by the estimators' names, so use a new folder if you have since edited an estimator.
        client: A Dask client to run the cells on.

    Returns:
        The performance of each method in each cell, and the study's summary tables.

    Raises:
        InputError: If a name or a parameter's value is not valid, or if nearly every sample has too few ages.
        FitError: If an estimator fails in "goodyear". The other studies count failures in the column `failed`.

    Examples:
        >>> cell = {"m": 0.2, "z": 0.4, "selectivity": "steep", "n": 200, "sigma": 0.6}
        >>> result = fl.study("smith-2012", replicates=20, parameters=cell, methods=["heincke peak"])
        >>> result.tables["performance"][["z", "method", "replicates"]]
             z        method  replicates
        0  0.4  heincke peak          20
    """
    design = find_study(name)
    factors, constants = design.with_parameters(parameters or {})
    if methods is None:
        methods = [method for method in design.estimators if method not in design.optional]
    chosen = {method: choose(design.estimators, method, f"method of {name}") for method in methods}
    chosen.update(estimators or {})
    if replicates is None:
        replicates = design.replicates
    cells = design.cells(factors)
    # There are no cells if "smith-2012" is given no Z that is at least its M.
    if replicates < 2 or seed < 0 or not cells or not chosen:
        raise InputError(
            "A study needs two replicates or more, a seed of 0 or more, a method, and a Z no lower than M."
        )
    settings = {"study": name, "seed": seed, "replicates": replicates, "methods": list(chosen), "constants": constants}

    folder = None if out is None else Path(out)
    checkpoints = []
    if folder:
        check_destination(folder, "tables")
        checkpoints = [_checkpoint_path(folder, settings, cell) for cell in cells]
    run_cell = functools.partial(_run_cell, design.run, chosen, constants, seed, replicates)
    tables = _stacked(_run_cells(name, run_cell, cells, checkpoints, client))

    settings["factors"] = {factor: list(levels) for factor, levels in factors.items()}
    settings["stand_ins"] = design.stand_ins
    result = StudyResult(name, settings, tables | design.conclude(tables))
    if folder:
        save(folder, "tables", dict(result.tables), {"settings": result.settings}, result.tables, {})
        _remove_checkpoints(folder, checkpoints)
    return result


def _run_cells(
    name: str, run_cell: Callable[[Settings], Tables], cells: list[dict[str, Any]], checkpoints: list[Path], client: Any
) -> list[Tables]:
    """Return each cell's tables. `checkpoints` has a file per cell to resume from and save to, or is empty."""
    finished = {}
    for index, path in enumerate(checkpoints):
        saved = _read_checkpoint(path)
        if saved:
            finished[index] = saved
    waiting = [index for index in range(len(cells)) if index not in finished]
    with progress(name, len(cells)) as advance:
        advance(len(finished))
        outcomes = run_tasks(run_cell, (cells[index] for index in waiting), client)
        for index, tables in zip(waiting, outcomes, strict=True):
            finished[index] = tables
            if checkpoints:
                _write_checkpoint(checkpoints[index], tables)
            advance(1)
    return [finished[index] for index in range(len(cells))]


def _run_cell(
    run: Callable[..., Tables], estimators: Estimators, constants: Settings, seed: int, replicates: int, cell: Settings
) -> Tables:
    """Simulate one cell, and put its factors' levels in the first columns of each table."""
    settings = {**constants, **cell}
    random = np.random.default_rng([seed, _digest(settings)])
    tables = run(settings, estimators, random, replicates)
    return {
        name: table.reset_index(drop=True).assign(**cell)[[*cell, *table.columns]] for name, table in tables.items()
    }


def _stacked(tables_of_cells: list[Tables]) -> Tables:
    """Concatenate the cells' tables of the same name."""
    stacks: dict[str, list[pd.DataFrame]] = {}
    for tables in tables_of_cells:
        for name, table in tables.items():
            stacks.setdefault(name, []).append(table)
    return {name: pd.concat(stack, ignore_index=True) for name, stack in stacks.items()}


def _digest(content: Any) -> int:
    """A 64-bit hash of plain values that is the same in every process."""
    text = json.dumps(content, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def _checkpoint_path(folder: Path, settings: Settings, cell: Settings) -> Path:
    """Name a cell's file after the version and the settings, so that a different run does not reuse it.

    The settings have only the names of the estimators, so a change to a user's function is not noticed.
    """
    return folder / _FINISHED_CELLS / f"{_digest([__version__, settings, cell]):016x}.npz"


def _read_checkpoint(path: Path) -> Tables | None:
    """Return a finished cell's tables, or None if its file is missing or damaged."""
    try:
        return unpack(path) if path.is_file() else None
    except (ValueError, KeyError, zipfile.BadZipFile):
        return None


def _write_checkpoint(path: Path, tables: Tables) -> None:
    """Write under another name first, so that an interruption cannot leave half a file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    unfinished = path.with_suffix(".part")
    unfinished.write_bytes(pack(tables))
    unfinished.replace(path)


def _remove_checkpoints(folder: Path, checkpoints: list[Path]) -> None:
    for path in checkpoints:
        path.unlink(missing_ok=True)
    if not any((folder / _FINISHED_CELLS).iterdir()):
        (folder / _FINISHED_CELLS).rmdir()
