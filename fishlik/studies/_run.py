"""Running a study: seeded cell by cell, on any number of cores, and resumable."""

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

_FINISHED = ".finished-cells"


@dataclass(frozen=True, repr=False)
class StudyResult:
    """`tables["performance"]` has a row for each cell and method. The other tables are the study's own summaries."""

    name: str
    settings: dict[str, Any]
    tables: Tables

    def summary(self) -> str:
        """The short tables."""
        short = {name: table for name, table in self.tables.items() if 0 < len(table) <= 60}
        parts = [
            f"{name}\n{table.to_string(index=False, float_format='%.4g', na_rep='-')}" for name, table in short.items()
        ]
        heading = (
            f"{self.name}: {self.settings['replicates']:,} replicates a cell. {self.settings['stand_ins']}".strip()
        )
        return "\n\n".join([heading, *parts])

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

    Args:
        name: smith-2012, nelson-2019, ailloud-2015, ailloud-2019 or goodyear.
        replicates: In each cell. By default the paper's number.
        parameters: Values in place of the paper's. A list is crossed with the other lists.
        methods: Which of the study's own estimators to run.
        estimators: Your own, by name, to run beside them. docs/studies.md says what they are given.
        seed: A cell's results depend on this and on its own parameters, and on nothing else.
        out: A folder for the tables. Finished cells are kept there, so the same call resumes an interrupted run.
        client: A Dask client to run the cells on.
    """
    design = find_study(name)
    factors, constants = design.with_parameters(parameters or {})
    names = [key for key in design.estimators if key not in design.optional] if methods is None else methods
    chosen = {key: choose(design.estimators, key, f"method of {name}") for key in names} | dict(estimators or {})
    replicates, cells = design.replicates if replicates is None else replicates, design.cells(factors)
    if replicates < 2 or seed < 0 or not cells or not chosen:
        raise InputError(
            "A study needs two replicates or more, a seed of 0 or more, a method, and a Z no lower than M."
        )
    settings = {"study": name, "seed": seed, "replicates": replicates, "methods": list(chosen), "constants": constants}

    folder = None if out is None else Path(out)
    if folder:
        check_destination(folder, "tables")
    paths = [
        folder / _FINISHED / f"{_digest([__version__, settings, cell]):016x}.npz" if folder else None for cell in cells
    ]
    done = {index: tables for index, path in enumerate(paths) if path and (tables := _resume(path))}
    waiting = [index for index in range(len(cells)) if index not in done]
    work = functools.partial(_run_cell, design.run, chosen, constants, seed, replicates)
    with progress(name, len(cells)) as advance:
        advance(len(done))
        for index, tables in zip(waiting, run_tasks(work, (cells[index] for index in waiting), client), strict=True):
            done[index] = tables
            _keep(paths[index], tables)
            advance(1)

    kinds = dict.fromkeys(kind for index in sorted(done) for kind in done[index])
    tables = {
        kind: pd.concat([done[i][kind] for i in sorted(done) if kind in done[i]], ignore_index=True) for kind in kinds
    }
    settings |= {"factors": {key: list(levels) for key, levels in factors.items()}, "stand_ins": design.stand_ins}
    result = StudyResult(name, settings, tables | design.conclude(tables))
    if folder:
        save(folder, "tables", dict(result.tables), {"settings": result.settings}, result.tables, {})
        for path in filter(None, paths):
            path.unlink(missing_ok=True)
        if not any((folder / _FINISHED).iterdir()):
            (folder / _FINISHED).rmdir()
    return result


def _run_cell(
    run: Callable[..., Tables], estimators: Estimators, constants: Settings, seed: int, replicates: int, cell: Settings
) -> Tables:
    settings = {**constants, **cell}
    tables = run(settings, estimators, np.random.default_rng([seed, _digest(settings)]), replicates)
    return {
        kind: table.reset_index(drop=True).assign(**cell)[[*cell, *table.columns]] for kind, table in tables.items()
    }


def _digest(content: Any) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(content, sort_keys=True).encode()).digest()[:8])


def _resume(path: Path) -> Tables | None:
    try:
        return unpack(path) if path.is_file() else None
    except (ValueError, KeyError, zipfile.BadZipFile):
        return None


def _keep(path: Path | None, tables: Tables) -> None:
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(".part").write_bytes(pack(tables))
        path.with_suffix(".part").replace(path)
