"""`fishlik devices`."""

import click

from fishlik import engine


@click.command()
def devices() -> None:
    """Print the devices, the precision and the compilation cache that fits will use."""
    for name, value in engine.describe().items():
        click.echo(f"{name}: {value}")
