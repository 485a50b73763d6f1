"""Long checks, by simulation and against outside answers. Each prints what it measured."""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

import kermack as km
from tests.conftest import shared_data  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.path.is_relative_to(Path(__file__).parent):
            item.add_marker(pytest.mark.slow)


def _quiet():
    warnings.simplefilter("ignore", km.KermackWarning)


@pytest.fixture
def simulations():
    """`simulations(trial, count)` gives `trial(seed)` for each of so many seeds."""
    with ProcessPoolExecutor(os.cpu_count(), initializer=_quiet) as pool:
        yield lambda trial, count: list(pool.map(trial, range(count)))
