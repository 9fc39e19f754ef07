"""The command `fishlik study`, which reruns a paper's simulation study through `fishlik.study`."""

from contextlib import nullcontext
from typing import Any

import click

import fishlik as fl
from fishlik import studies
from fishlik.catalogue import import_target, pairs
from fishlik.cli._options import Command, group, option
from fishlik.cli._shared import look_here, out_option
from fishlik.errors import import_extra


def _estimators(texts: tuple[str, ...]) -> dict[str, Any]:
    """Import each MODULE:FUNCTION, and name it after the function."""
    return {text.partition(":")[2]: import_target(look_here(text)) for text in texts}


@click.command(cls=Command)
@click.argument("name", type=click.Choice(studies.STUDIES))
@group(
    "The design",
    option("--describe", is_flag=True, help="Print the study's parameters and methods, and stop."),
    option("--replicates", type=int, help="In each cell. By default the paper's number."),
    option(
        "--set", "values", multiple=True, parse=pairs, metavar="NAME=A,B,...", help="Values in place of the paper's."
    ),
    option("--seed", type=int, default=0, show_default=True),
)
@group(
    "Estimators",
    option("--method", "methods", multiple=True, help="Run only these of the study's estimators. May be repeated."),
    option(
        "--estimator",
        "estimators",
        multiple=True,
        parse=_estimators,
        metavar="MODULE:FUNCTION",
        help="Run your own beside them.",
    ),
)
@group(
    "Running it",
    out_option("Write the tables here. The same command resumes an interrupted run."),
    option("--dask", metavar="ADDRESS", help="Run on the Dask scheduler at this address."),
)
def study(
    name: str, values: dict[str, str], methods: tuple[str, ...], dask: str | None, describe: bool, **options: Any
) -> None:
    """Rerun a paper's simulation study, as published or for your own stock."""
    if describe:
        _describe(name)
        return
    parameters = {parameter: text.split(",") for parameter, text in dict(values).items()}
    with _connect(dask) as client:
        result = fl.study(name, parameters=parameters, methods=methods or None, client=client, **options)
        click.echo(result.summary())


def _describe(name: str) -> None:
    """Print a study's parameters in the form that --set takes, and its methods."""
    design = studies.find_study(name)
    for factor, levels in design.factors.items():
        click.echo(f"{factor}={','.join(map(str, levels))}")
    for constant, value in design.constants.items():
        click.echo(f"{constant}={value}")
    click.echo(f"replicates: {design.replicates}")
    click.echo(f"methods: {', '.join(design.estimators)}")


def _connect(address: str | None) -> Any:
    """Return a context manager that gives a Dask client, or gives None if there is no address."""
    if not address:
        return nullcontext()
    try:
        return import_extra("distributed", "dask").Client(address)
    except (OSError, ValueError) as error:
        raise fl.InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
