"""Ctrl-C ends any work with one line. Each test's work would otherwise last for minutes."""

import os
import signal
import subprocess
import sys
import time
import traceback

import pytest

import kermack as km
from kermack.codegen.llvm import jit
from kermack.support import subprocesses
from kermack.support.progress import watching

posix = pytest.mark.skipif(os.name != "posix", reason="it sends a POSIX signal")

DENSE = f"""
dim group = {", ".join(f"g{i}" for i in range(900))}
state x[group] = 1
flow [g in group]: -> x[g] at sin(50 * t) - x[g] + sum(sin(x[h] + x[g]) for h in group) / 900
"""


def interrupted(program):
    """Ctrl-C comes when the program has printed a line. Gives its status and all else that it printed."""
    with subprocess.Popen(
        [sys.executable, "-c", program],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            process.stdout.readline()
            time.sleep(0.5)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=20)
        finally:
            process.kill()
    return process.returncode, out, err


@posix
def test_the_command_ends_inside_a_calculation_that_python_cannot_interrupt():
    program = """
import hashlib, sys
from kermack import api, cli
def stuck(*_, **__):
    print(flush=True)
    hashlib.pbkdf2_hmac("sha256", b"", b"", 2**31 - 1)
api.run, sys.argv = stuck, ["kermack", "run", "sir"]
sys.exit(cli.main())
"""
    assert interrupted(program) == (130, "", "interrupted\n")


@posix
def test_a_dense_solve_of_900_states_is_interrupted_in_a_program_too():
    program = f"""
import kermack as km
from kermack.support.progress import watching
model = km.parse({DENSE!r})
said = []
try:
    with watching(lambda label, *_: label == "Solving" and not said and said.append(print(flush=True))):
        km.run(model, until=1000, method="rosenbrock")
except KeyboardInterrupt:
    print("heard")
"""
    assert interrupted(program) == (0, "heard\n", "")


def test_an_interrupted_compile_ends_its_process_and_leaves_no_file(tmp_path, monkeypatch):
    started = []

    def launch(*arguments, real=subprocess.Popen, **options):
        started.append(real(*arguments, **options))
        return started[-1]

    def press(*_):
        raise KeyboardInterrupt

    monkeypatch.setenv("KERMACK_CACHE", str(tmp_path))
    monkeypatch.setattr(jit, "LONG_TEXT", 0)
    monkeypatch.setattr(subprocesses.subprocess, "Popen", launch)
    with watching(press), pytest.raises(KeyboardInterrupt):
        km.run(km.parse("state x = 1\nx' = -1.0987 * x"), until=1)
    assert [process.poll() is not None for process in started] == [True]
    assert not list(tmp_path.iterdir())


def test_an_interrupted_sampler_prints_nothing(capsys):
    def press_while_sampling(*_):
        if any("emcee" in frame.filename for frame in traceback.extract_stack()):
            raise KeyboardInterrupt

    model = km.parse("param rate = 1 in [0, 20]\nstate X = 0\nflow arrival: -> X at rate")
    options = {"observe": "n = new(arrival)", "free": "rate", "loss": "poisson", "posterior": True}
    options["method"] = "rosenbrock"  # which has no gradients, and so gets the ensemble
    with watching(press_while_sampling), pytest.raises(KeyboardInterrupt):
        km.fit(model, {"day": [1, 2, 3, 4], "n": [3, 5, 2, 6]}, **options)
    assert capsys.readouterr() == ("", "")
