"""The files that a model's text names: found, read once, and kept with the model."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from kermack.expressions.diagnostics import Mistake
from kermack.expressions.syntax import Items, Text
from kermack.expressions.tree import Call, Date, Expr, Name, Number, Span
from kermack.expressions.typography import plain
from kermack.support.errors import InputError, suggestion
from kermack.support.files import input_path
from kermack.support.threads import IMPORTING

MAX_FILE_BYTES = 500_000_000


@dataclass(frozen=True)
class FileCall:
    """`file("name", "column", option = value, flag)`."""

    name: str
    column: str | None
    options: dict[str, Any]
    span: Span | None

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Show what the reader of data finds wrong at this place in the model."""
        try:
            yield
        except InputError as error:
            message, _, rest = _in_model_words(str(error)).partition("\n")
            named = message if self.name in message else f"{self.name}: {message}"
            raise Mistake(self.span, named, " ".join(rest.split())) from None


def _in_model_words(message: str) -> str:
    """The reader of data names the command's options; in file(...), --time-unit is time_unit."""
    message, count = re.subn(
        r"(?<![\w'-])--([a-z][a-z-]*)", lambda option: f"'{option[1].replace('-', '_')}'", message
    )
    return message + ' (options go in the call: file("name.csv", "column", time = "date", sum))' * bool(count)


def is_file_call(node: Expr) -> bool:
    return isinstance(node, Call) and node.function == "file"


def file_call(node: Expr, options: Collection[str] = ()) -> FileCall:
    assert isinstance(node, Call)
    texts: list[str] = []
    given: dict[str, Any] = {}
    for argument in node.arguments:
        match argument:
            case Text(text) if len(texts) < 2 and not given:
                texts.append(text)
                continue
            case Name(word) if texts:
                value: Any = True
            case Call("=", (Name(word), written)) if texts:
                value = _literal(written)
            case _:
                raise Mistake(
                    argument.span,
                    "file() cannot use this",
                    'write file("name.csv") or file("name.csv", "column")',
                )
        if word not in options:
            hint = (
                suggestion(word, options)
                if options
                else 'put a column\'s name in quotes: file("name.csv", "column")'
            )
            raise Mistake(argument.span, f"file() has no option '{word}' here", hint)
        if word in given and word != "where":
            raise Mistake(argument.span, f"'{word}' is given twice", "remove one")
        given[word] = [*given.get(word, []), str(value)] if word == "where" else value
    if not texts:
        raise Mistake(node.span, "file() needs the name of a file", 'write file("name.csv")')
    return FileCall(texts[0], texts[1] if len(texts) > 1 else None, given, node.span)


def _literal(node: Expr) -> Any:
    if isinstance(node, Items):
        return [_literal(item) for item in node.items]
    if isinstance(node, Text | Number | Date):
        return node.value
    raise Mistake(
        node.span, "an option's value is a number, a date, or text in quotes", 'write, say, time = "date"'
    )


class Files:
    """Reads from `given` if there is such a mapping, and otherwise from the disk, starting at `folder`."""

    def __init__(
        self, given: Mapping[str, bytes] | None, folder: str | os.PathLike[str] | None, confined: bool
    ) -> None:
        self.given, self.folder, self.confined = given, Path(folder or "."), confined
        self.used: dict[str, bytes] = {}
        self.warnings: list[str] = []

    def warn(self, call: FileCall, warnings: Iterable[str]) -> None:
        self.warnings += [f"{call.name}: {_in_model_words(warning)}" for warning in warnings]

    def upload(self, call: FileCall) -> Any:
        """The file, as the reader of data takes it."""
        with IMPORTING:
            from kermack.surveillance.read import Upload

        if call.name not in self.used:
            self.used[call.name] = (
                self._from_disk(call) if self.given is None else self._from(self.given, call)
            )
        return Upload(call.name, self.used[call.name])

    def _from(self, given: Mapping[str, bytes], call: FileCall) -> bytes:
        for name in (call.name, plain(call.name), PureWindowsPath(call.name).name):
            if name in given:
                return given[name]
        hint = suggestion(call.name, given) if given else "supply it along with the model"
        raise Mistake(call.span, f"the file '{call.name}' was not supplied", hint)

    def _from_disk(self, call: FileCall) -> bytes:
        try:
            paths = [self._located(name, call) for name in (call.name, plain(call.name).replace("\\", "/"))]
            path = next((path for path in paths if path.is_file()), None)
            if path is None:
                raise Mistake(call.span, f"there is no file '{call.name}'", self._remedy(paths[0]))
            if path.stat().st_size > MAX_FILE_BYTES:
                message = f"'{call.name}' is larger than the limit of {MAX_FILE_BYTES // 10**6} MB"
                raise Mistake(call.span, message, "save the part that the model needs")
            return input_path(path.absolute()).read_bytes()
        except (OSError, ValueError, RuntimeError) as error:
            reason = getattr(error, "strerror", None) or "that is not a usable name"
            raise Mistake(call.span, f"cannot read '{call.name}': {reason}") from None

    def _located(self, name: str, call: FileCall) -> Path:
        if not self.confined:
            return self.folder / os.path.expanduser(name)
        # An absolute name is refused before it is resolved, which on Windows might reach a network share.
        if not (PureWindowsPath(name).anchor or PurePosixPath(name).is_absolute()):
            path = (self.folder / name).resolve()
            if path.is_relative_to(self.folder.resolve()):
                return path
        raise Mistake(
            call.span, f"'{call.name}' is outside the model's folder", "put a copy beside the model"
        )

    def _remedy(self, path: Path) -> str:
        beside = (
            [entry.name for entry in path.parent.iterdir()]
            if path.parent.is_dir() and not self.confined
            else []
        )
        hint = suggestion(path.name, beside)
        return (
            hint if hint.startswith("did") else "a file's name is taken from the folder that the model is in"
        )
