"""From LLVM's text to an object file for this processor."""

from functools import cache

import llvmlite.binding as llvm
from llvmlite.binding.newpassmanagers import NewPassManager

from kermack.support.threads import IMPORTING, shared_lock

# LLVM cannot be interrupted, and compiles about this many characters in a second. A longer text goes to a
# subprocess, which takes a tenth of a second to start and which Ctrl-C ends at once.
LONG_TEXT = 500_000

LLVM = shared_lock()
"""Held around every use of LLVM. llvmlite has a lock for each call, but a fork would not wait for that."""


@cache
def host() -> tuple[str, str]:
    """This processor's name and its features."""
    with LLVM:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        return llvm.get_host_cpu_name(), features


@cache
def triple() -> str:
    with LLVM:
        return llvm.get_process_triple()


def target_machine(*, draft: bool = False) -> llvm.TargetMachine:
    cpu, features = host()
    return llvm.Target.from_triple(triple()).create_target_machine(
        cpu=cpu, features=features, opt=0 if draft else 2, jit=True
    )


def compiled_apart(text: str, vectorise: bool) -> bytes | None:
    """The object file, from a subprocess. None if there can be no subprocess, or if it failed."""
    with IMPORTING:
        from kermack.support.subprocesses import Subprocess

    try:
        process = Subprocess(__name__)
    except OSError:
        return None
    try:
        answer = process.ask((text, vectorise), "Compiling")
    finally:
        process.end()
    return answer[0] if answer else None


def compiled_here(text: str, vectorise: bool, draft: bool = False) -> bytes:
    """The object file. The module gets a context of its own, since a context never frees a constant.

    A `draft` is made some twenty times sooner and runs several times slower. It computes the same bits, as no
    instruction allows LLVM to change a rounding.
    """
    with (
        LLVM,
        llvm.create_context() as context,
        target_machine(draft=draft) as machine,
        llvm.parse_assembly(text, context) as module,
    ):
        with machine.target_data as layout:
            module.triple, module.data_layout = machine.triple, str(layout)
        module.verify()
        _optimise(module, machine, vectorise, draft)
        return machine.emit_object(module)


def _optimise(module: llvm.ModuleRef, machine: llvm.TargetMachine, vectorise: bool, draft: bool) -> None:
    with llvm.create_pipeline_tuning_options(speed_level=2) as tuning:
        tuning.loop_vectorization = vectorise
        tuning.loop_unrolling = not vectorise  # an unrolled inner loop leaves the outer one to be gathered
        tuning.loop_interleaving = tuning.slp_vectorization = False
        with llvm.create_pass_builder(machine, tuning) as builder:
            passes = _fewest_passes() if draft else builder.getModulePassManager()
            try:
                passes.run(module, builder)
            finally:
                # Its own `close` finds the empty `_dispose` of its first base class, and so leaks 0.4 MB.
                NewPassManager._dispose(passes)
                passes.detach()


def _fewest_passes() -> llvm.ModulePassManager:
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    return passes


if __name__ == "__main__":
    from kermack.support.subprocesses import serve

    serve(compiled_here)
