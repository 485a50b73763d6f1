"""Machine code for this processor, kept on disk so that a model is compiled once."""

import hashlib
import weakref
from contextlib import suppress
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm

from kermack.codegen.llvm.builder import Builder
from kermack.codegen.llvm.compiler import (
    LLVM,
    LONG_TEXT,
    compiled_apart,
    compiled_here,
    host,
    target_machine,
    triple,
)
from kermack.support.errors import InputError, KermackError
from kermack.support.files import cache_folder, keep_newest, replacing
from kermack.support.version import __version__

KEPT_FILES = 2000
_DIGEST = hashlib.sha256().digest_size
_retired: list[llvm.ExecutionEngine] = []  # freed by the next load, as a finaliser cannot wait for the lock


@cache
def host_width() -> int:
    """How many doubles one of this processor's vector registers holds."""
    features = host()[1].split(",")
    if "+avx512f" in features:
        return 8
    return 4 if "+avx" in features else 2


class Source:
    """A module as LLVM's text, and the file that its optimised code is kept in."""

    def __init__(self, k: Builder) -> None:
        _check_executable_memory()
        self.text, self.vectorise, self.workspace_size = str(k.module), k.vectorise_loops, k.workspace_size
        identity = repr((__version__, host(), llvm.llvm_version_info, triple())) + self.text
        self.path = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:40]}.kernel"


class Native:
    """A loaded module. Its functions' addresses are valid while it lives."""

    def __init__(self, module: Builder | Source, *, draft: bool = False) -> None:
        source = module if isinstance(module, Source) else Source(module)
        self.workspace_size = source.workspace_size
        code = compiled_here(source.text, source.vectorise, draft=True) if draft else _object_file(source)
        with LLVM:
            while _retired:
                _retired.pop().close()
            self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
            weakref.finalize(self, _retired.append, self._engine)
            with llvm.ObjectFileRef.from_data(code) as file:
                self._engine.add_object_file(file)
            self._engine.finalize_object()

    def address(self, function: str) -> int:
        with LLVM:
            return self._engine.get_function_address(function)


def _check_executable_memory() -> None:
    """LLVM itself would go on, and crash the process at the first call."""
    try:
        with LLVM:
            llvm.check_jit_execution()
    except OSError:
        raise KermackError(
            "Kermack compiles each model to machine code, but this system forbids executable memory; allow "
            "it for Python (execmem in SELinux, MemoryDenyWriteExecute=no in systemd), or use another machine"
        ) from None


def _object_file(source: Source) -> bytes:
    text, vectorise, path = source.text, source.vectorise, source.path
    if code := _read(path):
        return code
    if len(text) > LONG_TEXT and (code := compiled_apart(text, vectorise)):
        _write(path, code)
        return code
    with LLVM:
        if (code := _read(path)) is None:  # or another thread compiled it, while this one waited
            code = compiled_here(text, vectorise)
            _write(path, code)
    return code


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
        keep_newest(path.parent, ".kernel", KEPT_FILES)
