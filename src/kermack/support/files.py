"""Writing a file so that it is either whole or untouched, and keeping outputs off the files that are read."""

import os
import shutil
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

import platformdirs

from kermack.support.errors import InputError

_guard: ContextVar[Callable[[Path], None] | None] = ContextVar("guard", default=None)


def input_path(path: str | os.PathLike[str]) -> Path:
    """The path of a user's file that is about to be read, with `~` expanded. Every reader opens its file by
    this path, so that a command can refuse to replace it."""
    found = Path(os.path.expanduser(path))
    if guard := _guard.get():
        guard(found)
    return found


def cache_folder() -> Path:
    return Path(os.environ.get("KERMACK_CACHE") or platformdirs.user_cache_dir("kermack"))


def keep_newest(folder: Path, suffix: str, most: int) -> None:
    """Past `most` such files, the older half go."""
    kept = [file for file in folder.glob(f"*{suffix}") if not file.name.startswith(".")]
    if len(kept) > most:
        for old in sorted(kept, key=lambda file: file.stat().st_mtime)[: most // 2]:
            old.unlink()


@contextmanager
def guarding_inputs(guard: Callable[[Path], None]) -> Iterator[None]:
    token = _guard.set(guard)
    try:
        yield
    finally:
        _guard.reset(token)


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A temporary path, with the same suffix, that takes the place of `path` if the block succeeds."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        if Path(path).exists() and not Path(path).is_file() and not Path(path).is_dir():
            yield Path(path)  # a device or a pipe is written to, never replaced
            return
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"cannot write '{path}': {reason}; name a file in a writable folder") from None
    finally:
        with suppress(OSError):
            draft.unlink()
