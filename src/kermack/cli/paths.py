"""Output paths, checked before the work starts."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from functools import partial
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any, Self

from cyclopts import Token

from kermack.support.errors import InputError, listing
from kermack.support.files import guarding_inputs

_STANDARD_INPUT = 0  # its file descriptor


class OutputPath(str):
    """A file that the command will write. Any other argument that names a file is an input."""

    suffixes: tuple[str, ...]
    option: str

    def __new__(cls, path: str, suffixes: tuple[str, ...] = (), option: str = "") -> Self:
        self = super().__new__(cls, path)
        self.suffixes, self.option = suffixes, option
        return self


def writes(*suffixes: str) -> Callable[[Any, Sequence[Token]], OutputPath]:
    """The converter of an option that names a file to write. The suffix "-" allows standard output."""

    def convert(_: Any, tokens: Sequence[Token]) -> OutputPath:
        return OutputPath(os.path.expanduser(tokens[0].value), suffixes, tokens[0].keyword or "the output")

    return convert


class _WouldOverwrite(Exception):
    """Not an `InputError`, which a reader would take for a fault of the file."""


def checked_outputs(arguments: Mapping[str, Any]) -> list[OutputPath]:
    """Refuse an output that cannot be written, or that would replace another or a file that is named."""
    texts = list(_texts(list(arguments.values())))
    outputs = [
        text for text in texts if isinstance(text, OutputPath) and not (text == "-" and "-" in text.suffixes)
    ]
    for output in outputs:
        _check_writable(output)
    for one, other in combinations(outputs, 2):
        if _spelling(one) == _spelling(other) or _same_file(one, other):
            raise InputError(f"{one.option} and {other.option} both name '{one}'; give each its own file")
    for text in texts:
        if not isinstance(text, OutputPath):
            _refuse(InputError, outputs, _STANDARD_INPUT if text == "-" else os.path.expanduser(text))
    return outputs


def sparing_inputs(
    outputs: Sequence[OutputPath], command: Callable[..., object], /, *values: Any, **options: Any
) -> None:
    """Run the command, but stop if it opens one of `outputs` to read, as it may a file that a model names."""
    try:
        with guarding_inputs(partial(_refuse, _WouldOverwrite, outputs)):
            command(*values, **options)
    except _WouldOverwrite as refusal:
        raise InputError(str(refusal)) from None


def _refuse(error: type[Exception], outputs: Sequence[OutputPath], source: Path | str | int) -> None:
    for output in outputs:
        if _same_file(source, output):
            raise error(f"{output.option} '{output}' would overwrite an input; choose another name")


def _same_file(source: Path | str | int, output: str) -> bool:
    try:
        return os.path.isfile(output) and os.path.samestat(os.stat(source), os.stat(output))
    except (OSError, ValueError):
        return False


def _spelling(path: str) -> str:
    """What is the same for two names of a file that is yet to be made."""
    real = os.path.realpath(path)
    return real.casefold() if sys.platform in ("win32", "darwin") else real


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, os.PathLike):
        yield os.fspath(value)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)
    elif is_dataclass(value):
        yield from _texts(list(vars(value).values()))


def _check_writable(output: OutputPath) -> None:
    path = Path(os.path.realpath(output))
    suffixes = [suffix for suffix in output.suffixes if suffix != "-"]
    if os.path.isdir(path):
        problem = "that is a folder; name a file"
    elif Path(output).suffix.lower() not in suffixes:
        problem = f"the name must end in one of {listing(suffixes)}"
    elif Path(output).suffix.lower() == ".parquet" and not find_spec("pyarrow"):
        problem = "Parquet needs an extra: pip install 'kermack[parquet]'"
    elif not os.path.isdir(path.parent):
        problem = f"there is no folder '{Path(output).parent}'; make it first"
    elif not os.access(path.parent, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        problem = "it is read-only; name a file that you may write to"
    else:
        return
    raise InputError(f"{output.option} '{output}': {problem}")
