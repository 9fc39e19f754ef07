"""The command `fishlik devices`, which shows the hardware that fits will use, and can benchmark it."""

import click

from fishlik import engine
from fishlik.errors import FitError


@click.command()
@click.option("--benchmark", is_flag=True, help="Time the batches on this device and on the CPU, and compare them.")
@click.option("--fits", type=click.IntRange(1), default=128, show_default=True, help="In the benchmark's FIAL batch.")
def devices(benchmark: bool, fits: int) -> None:
    """Print the devices, the precision and the compilation cache that fits will use."""
    for name, value in engine.describe().items():
        click.echo(f"{name}: {value}")
    if benchmark:
        from fishlik.cli import _benchmark  # it imports JAX, which would make --help slow

        table = _benchmark.benchmark(fits)
        click.echo(f"\n{table.to_string(index=False, float_format='%.3g')}")
        if not table.agrees.all():
            raise FitError("This device's answers are not the CPU's. Set JAX_PLATFORMS=cpu, and report it.")
