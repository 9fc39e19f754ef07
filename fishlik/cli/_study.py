"""`fishlik study`."""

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
        design = studies.find_study(name)
        for key, value in {**design.factors, **design.constants}.items():
            click.echo(f"{key}={','.join(map(str, value)) if isinstance(value, tuple) else value}")
        click.echo(f"replicates: {design.replicates}\nmethods: {', '.join(design.estimators)}")
        return
    parameters = {key: text.split(",") for key, text in dict(values).items()}
    try:
        connection = import_extra("distributed", "dask").Client(dask) if dask else nullcontext()
    except (OSError, ValueError) as error:
        raise fl.InputError(f"Cannot reach a Dask scheduler at {dask}: {error}") from None
    with connection as client:
        click.echo(fl.study(name, parameters=parameters, methods=methods or None, client=client, **options).summary())
