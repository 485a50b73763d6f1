"""Machine code for this processor, kept on disk so that a model is compiled once."""

import hashlib
import os
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import platformdirs

from kermack.codegen.llvm.builder import Builder
from kermack.support.errors import InputError
from kermack.support.files import replacing
from kermack.support.version import __version__

KEPT_FILES = 2000
_DIGEST = hashlib.sha256().digest_size
_lock = threading.RLock()  # LLVM's global context is not safe for threads


@cache
def _host() -> tuple[str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return llvm.get_host_cpu_name(), features


@cache
def host_width() -> int:
    """How many doubles one of this processor's vector registers holds."""
    features = _host()[1].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def _machine() -> llvm.TargetMachine:
    cpu, features = _host()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


class Native:
    """A loaded module. Its functions' addresses are valid while it lives."""

    def __init__(self, k: Builder) -> None:
        self.workspace_size = k.workspace_size
        text = str(k.module)
        identity = repr((__version__, _host(), llvm.llvm_version_info, llvm.get_process_triple(), text))
        path = _folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:40]}.kernel"
        with _lock:
            code = _read(path)
            if code is None:
                code = _compile(text, vectorise=k.width == 1)
                _write(path, code)
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
            self._engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with _lock:
            return self._engine.get_function_address(function)


def _compile(text: str, *, vectorise: bool) -> bytes:
    machine = _machine()
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = vectorise  # with one run, the lanes are strata or grid cells
    tuning.loop_unrolling = not vectorise  # an unrolled inner loop would leave the outer one to be gathered
    tuning.loop_interleaving = tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    return machine.emit_object(module)


def _folder() -> Path:
    return Path(os.environ.get("KERMACK_CACHE") or platformdirs.user_cache_dir("kermack"))


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    digest, code = content[:_DIGEST], content[_DIGEST:]
    return code if hashlib.sha256(code).digest() == digest else None


def _write(path: Path, code: bytes) -> None:
    """Where the folder cannot be written, the next process compiles again."""
    with suppress(OSError, InputError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(hashlib.sha256(code).digest() + code)
        kept = [file for file in path.parent.glob("*.kernel") if not file.name.startswith(".")]
        if len(kept) > KEPT_FILES:
            for old in sorted(kept, key=lambda file: file.stat().st_mtime)[: KEPT_FILES // 2]:
                old.unlink()
