"""Output paths, checked before the work starts."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from importlib.util import find_spec
from itertools import combinations
from pathlib import Path
from typing import Any, Self

from cyclopts import Token

from kermack.support.errors import InputError, listing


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


def protect_inputs(arguments: Mapping[str, Any]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    texts = list(_texts(list(arguments.values())))
    outputs = [
        text for text in texts if isinstance(text, OutputPath) and not (text == "-" and "-" in text.suffixes)
    ]
    for output in outputs:
        _check_writable(output)
    for one, other in combinations(outputs, 2):
        if os.path.realpath(one) == os.path.realpath(other):
            raise InputError(f"{one.option} and {other.option} both name '{one}'; give each its own file")
    if existing := [output for output in outputs if os.path.isfile(output)]:
        inputs = [text for text in texts if not isinstance(text, OutputPath)]
        for model in _texts([arguments.get("model"), arguments.get("models")]):
            inputs += _files_read_by(model)
        for output in existing:
            if any(os.path.isfile(path) and os.path.samefile(path, output) for path in inputs):
                raise InputError(f"{output.option} '{output}' would overwrite an input; choose another name")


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


def _files_read_by(model: str) -> list[str]:
    from kermack.language.load import load

    try:
        return [str(Path(model).parent / name) for name, _ in load(model).files]
    except InputError:
        return []  # the command reports it, before it writes anything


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
