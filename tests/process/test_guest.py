"""Kermack inside another program: its threads, its forks, its settings and its memory."""

import ast
import gc
import os
import subprocess
import sys
import weakref
from pathlib import Path

import numpy as np
import pytest

import kermack as km
from kermack.codegen.llvm import compiler, jit
from kermack.codegen.lowering.ode import lower
from kermack.solvers.ode.driver import KernelSpec
from kermack.solvers.ode.methods import tableaux
from kermack.solvers.runtime.kernel import Kernel

STRESS = Path(__file__).with_name("stress.py")
needs_fork = pytest.mark.skipif(not hasattr(os, "fork"), reason="this system has no fork")


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8", timeout=240)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def decay():
    return KernelSpec(lower(km.parse("state x = 1\nx' = -x"), ()), tableaux.EULER, fixed=True).generate()


def test_eight_threads_get_the_serial_results_and_change_no_setting():
    assert python(STRESS) == "the same"


@needs_fork
def test_a_child_that_is_forked_while_threads_import_gets_the_serial_result():
    assert python(STRESS, "fork") == "the same"


@needs_fork
def test_a_fork_waits_for_a_lock_but_not_for_a_cached_property():
    program = """
import os, signal, threading, time, warnings
from kermack.codegen.llvm.compiler import LLVM
from kermack.support.threads import cached_property
warnings.simplefilter("ignore", DeprecationWarning)
class Slow:
    @cached_property
    def value(self):
        if threading.current_thread() is not threading.main_thread():
            with LLVM:
                inside.set(), time.sleep(0.2)
            time.sleep(60)
        return 7
inside = threading.Event()
threading.Thread(target=lambda: Slow().value, daemon=True).start()
inside.wait()
if not os.fork():
    signal.alarm(30)
    with LLVM:
        os._exit(Slow().value)
print(os.waitstatus_to_exitcode(os.wait()[1]))
"""
    assert python("-c", program) == "7"


def test_a_thread_may_sweep_after_the_main_one_has_ended():
    program = """
import threading, kermack as km
def late():
    threading.main_thread().join()
    print(len(km.sweep("sir", {"beta": "0.2:0.0005:0.5"}, at=[50])["I"]))
threading.Thread(target=late).start()
"""
    if (3, 12) <= sys.version_info < (3, 12, 3):
        pytest.skip("these versions of Python start no thread once the main one has ended")
    assert python("-c", program) == "601"


def test_each_import_inside_a_function_holds_the_lock():
    def unguarded(node, inside):
        if isinstance(node, ast.With) and "IMPORTING" in ast.unparse(node.items[0]):
            return
        if inside and isinstance(node, ast.Import | ast.ImportFrom):
            yield node.lineno
        for child in ast.iter_child_nodes(node):
            yield from unguarded(child, inside or isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef))

    package = Path(km.__file__).parent
    files = [path for path in package.rglob("*.py") if path.parent != package / "cli"]
    places = [f"{path}:{line}" for path in files for line in unguarded(ast.parse(path.read_bytes()), False)]
    assert len(files) > 100 and not places, "put these imports under `with IMPORTING:`"


def test_a_callers_error_state_is_not_about_our_arithmetic():
    model = km.parse("state x = 1e-200\nlet y = x * x\nx' = -x")
    with np.errstate(all="raise"):
        assert km.run(model, at=[1], show=["y"])["y"] == [0]
        assert km.sweep(model, {"x": [1e-200, 1e-190]}, at=[1], show=["y"])["y"].max() == 0
        assert set(np.geterr().values()) == {"raise"}


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="it reads Linux's account of memory")
def test_compiling_gives_its_memory_back():
    program = """
import os, sys
from kermack.codegen.llvm.compiler import compiled_here
text = sys.stdin.read()
def resident():
    return int(open("/proc/self/statm").read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
sizes = [compiled_here(text, True) and resident() for _ in range(16)]
print((sizes[-1] - sizes[5]) // 10)
"""
    text = str(decay().builder.module)
    done = subprocess.run([sys.executable, "-c", program], input=text, capture_output=True, text=True)
    assert int(done.stdout) < 50_000  # bytes for each; a pass manager that is not freed holds 200,000


def test_a_kernel_that_is_dropped_frees_its_machine_code():
    code = decay()
    kernel = Kernel(code)
    engine = weakref.ref(kernel._native._engine)
    del kernel
    Kernel(code)
    gc.collect()
    assert engine() is None


def test_a_subprocess_compiles_the_same_code_and_is_not_needed(monkeypatch):
    text = str(decay().builder.module)
    assert compiler.compiled_apart(text, True) == compiler.compiled_here(text, True)
    monkeypatch.setattr(sys, "frozen", True, raising=False)
    assert compiler.compiled_apart(text, True) is None


def test_forbidden_executable_memory_is_an_error_that_says_so(monkeypatch):
    def refuse():
        raise PermissionError(13, "cannot allocate executable memory")

    monkeypatch.setattr(jit.llvm, "check_jit_execution", refuse)
    with pytest.raises(km.KermackError, match="forbids executable memory"):
        Kernel(decay())
