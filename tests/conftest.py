import os
import tempfile

import pytest
from helpers import binned, simulate
from hypothesis import HealthCheck, settings

import fishlik as fl
from fishlik.cli import main

settings.register_profile(
    "seeded", derandomize=True, max_examples=15, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    """One compilation cache for this run, shared by its workers and subprocesses, and apart from the user's own."""
    if "FISHLIK_CACHE" not in os.environ:
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        os.environ["FISHLIK_CACHE"] = folder.name
    os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session")
def result():
    """FIAL on four simulated years."""
    return fl.fial(binned(*simulate()[:2], plus_group=4))


@pytest.fixture
def cli(capsys):
    """Run the command in this process: (exit status, standard output, standard error)."""

    def run(*arguments):
        capsys.readouterr()
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return run
