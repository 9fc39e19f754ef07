"""`fishlik devices`."""

import click


@click.command()
def devices() -> None:
    """Print the devices, the precision and the compilation cache that fits will use."""
    from fishlik.engine._runtime import describe

    for name, value in describe().items():
        click.echo(f"{name}: {value}")
