"""`fishlik study`."""

import importlib
import sys
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

import fishlik as fl
from fishlik._errors import import_extra
from fishlik.cli._shared import pairs


def _estimators(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
    if texts:
        sys.path.append(str(Path.cwd()))
    try:
        return {
            name: getattr(importlib.import_module(module), name) for module, name in (text.split(":") for text in texts)
        }
    except (ValueError, ImportError, AttributeError) as error:
        raise click.BadParameter(f"give a module and a function in it, as in mine:estimate ({error}).") from None


@click.command()
@click.argument("name", type=click.Choice(["smith-2012", "nelson-2019", "ailloud-2015", "ailloud-2019", "goodyear"]))
@click.option("--replicates", type=int, help="In each cell. By default the paper's number.")
@click.option(
    "--set", "values", multiple=True, callback=pairs, metavar="NAME=A,B,...", help="Values in place of the paper's."
)
@click.option("--method", "methods", multiple=True, help="Run only these of the study's estimators. May be repeated.")
@click.option(
    "--estimator",
    "estimators",
    multiple=True,
    callback=_estimators,
    metavar="MODULE:FUNCTION",
    help="Run your own beside them.",
)
@click.option("--seed", type=int, default=0, show_default=True)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Write the tables here. The same command resumes an interrupted run.",
)
@click.option("--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address.")
@click.option("--describe", is_flag=True, help="Print the study's parameters and methods, and stop.")
def study(
    name: str, values: dict[str, str], methods: tuple[str, ...], dask: str | None, describe: bool, **options: Any
) -> None:
    """Rerun a paper's simulation study, as published or for your own stock."""
    from fishlik.studies._run import find_study

    if describe:
        design = find_study(name)
        for key, value in {**design.factors, **design.constants}.items():
            click.echo(f"{key}={','.join(map(str, value)) if isinstance(value, tuple) else value}")
        click.echo(f"replicates: {design.replicates}\nmethods: {', '.join(design.estimators)}")
        return
    fl.use_compilation_cache()
    parameters = {key: text.split(",") for key, text in values.items()}
    try:
        connection = import_extra("distributed", "dask").Client(dask) if dask else nullcontext()
    except (OSError, ValueError) as error:
        raise fl.InputError(f"Cannot reach a Dask scheduler at {dask}: {error}") from None
    with connection as client:
        click.echo(fl.study(name, parameters=parameters, methods=methods or None, client=client, **options).summary())
