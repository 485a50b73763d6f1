"""The filters that a long fit has run, kept on disk so that the same command can resume.

A fit is decided by its seed, so it asks for the same filters again, and those that are kept cost nothing.
"""

from __future__ import annotations

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from kermack.support.files import cache_folder, keep_newest

PAUSE = 3.0  # seconds between writes; a fit that ends sooner writes nothing
KEPT_JOURNALS = 40
SUFFIX = ".journal"


class Journal:
    """A line of JSON for each entry. Where the folder cannot be written, a fit just cannot resume."""

    def __init__(self, path: Path) -> None:
        self._path, self._written = path, time.monotonic()
        self._unwritten: list[str] = []
        self.entries: dict[str, list[float]] = {}
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a line that was cut short
                    key, numbers = json.loads(line)
                    self.entries[key] = list(map(float, numbers))

    def add(self, key: str, numbers: list[float]) -> None:
        self._unwritten.append("\n" + json.dumps([key, numbers]))
        if time.monotonic() - self._written > PAUSE:
            self.write()

    def write(self) -> None:
        with suppress(OSError):
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with self._path.open("a", encoding="ascii") as file:
                file.writelines(self._unwritten)
            keep_newest(self._path.parent, SUFFIX, KEPT_JOURNALS)
        self._unwritten, self._written = [], time.monotonic()


def digest(*parts: object) -> str:
    return hashlib.sha256(
        b"".join(p if isinstance(p, bytes) else repr(p).encode() for p in parts)
    ).hexdigest()[:32]


@contextmanager
def journal(name: str) -> Iterator[Journal]:
    """It is kept if the work is interrupted, and removed when that ends."""
    path = cache_folder() / f"{name}{SUFFIX}"
    kept = Journal(path)
    try:
        yield kept
    except KeyboardInterrupt:
        kept.write()
        raise
    with suppress(OSError):
        path.unlink()
