import gc
import json
import os
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).resolve().parent.parent

os.environ["KERMACK_CACHE"] = str(ROOT / ".pytest_cache" / "kermack")
os.environ["KERMACK_DEBUG"] = "1"  # a fault of ours fails its test with a traceback, not with status 1
os.environ["MPLBACKEND"] = "agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

gc.set_threshold(50_000, 20, 100)  # by default, looking through the cached models takes a tenth of the time
ENGINE = [ROOT / "tests" / name for name in ("codegen", "solvers", "simulation", "process")]

settings.register_profile(
    "repeatable", derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("repeatable")


@dataclass
class Outcome:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out)


@pytest.fixture
def kermack(capsys):
    """Runs the command in this process: `kermack("run", "sir", "--until", 10, "--json").json`."""
    from kermack.cli import main

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        return Outcome(code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def shared_data():
    """The folder of agencies' own files, which are not ours to distribute."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the published data files are not in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def _short_texts_start_as_drafts(request, monkeypatch):
    """Most models here are run too briefly to repay optimising. The engine's own tests keep the default."""
    if not any(map(request.path.is_relative_to, ENGINE)):
        monkeypatch.setattr("kermack.solvers.runtime.kernel.DRAFTED_TEXTS", range(8_000_000))
        monkeypatch.setattr("kermack.solvers.runtime.kernel.DRAFT_SHARE", 1.0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium. Playwright keeps an event loop in this thread, so it ends with its module."""
    from benchmarks.browser import MISSING, chromium, chromium_path

    if not chromium_path():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(MISSING)
    with chromium() as launched:
        yield launched
