"""Models from text, from files, and by a built-in name."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from kermack.exchange.folder import MAX_BYTES
from kermack.exchange.formats import is_xml, translated
from kermack.exchange.model_file import ModelFile
from kermack.expressions.diagnostics import Diagnostic, ModelError
from kermack.expressions.parser import MAX_CHARACTERS
from kermack.language.compile import checked_model
from kermack.language.data.files import Files
from kermack.model.model import Model
from kermack.support.decoding import decode
from kermack.support.errors import InputError, suggestion
from kermack.support.files import input_path

__all__ = ["Diagnostic", "ModelError", "as_model", "builtin_names", "builtin_text", "load", "parse"]

_BUILTIN = Path(__file__).with_name("builtin")
_NO_MODELS = {
    **dict.fromkeys((".csv", ".tsv", ".dat"), "the model comes first and the data after it"),
    ".json": "a saved fit goes to 'forecast' or 'compare', and 'fit --until T' runs a fitted model on",
    **dict.fromkeys(
        (".m", ".py", ".r"),
        "models are in Kermack's own language: 'kermack models sir' prints one to copy. "
        "To solve a Python function, use kermack.solve",
    ),
}
_LINE_END = re.compile("\r\n?|[\x0b\x0c\x85\u2028\u2029]")


def parse(
    text: str,
    *,
    files: Mapping[str, bytes] | None = None,
    folder: str | os.PathLike[str] | None = None,
    source: str = "<model>",
    confined: bool = False,
) -> Model:
    """Check a model written in the `.epi` language. A `ModelError` lists all its mistakes.

    Parameters
    ----------
    text : str
        The model.
    files : mapping of str to bytes, optional
        The content of each name in a `file(...)`. If this is given, the disk is not read.
    folder : str or path, optional
        Where those names are otherwise looked up. Default: the working folder.
    source : str, default "<model>"
        What messages call the text.
    confined : bool, default False
        Whether to refuse a file outside `folder`.

    Returns
    -------
    Model
        The checked model.

    Examples
    --------
    >>> import kermack as km
    >>> model = km.parse('''
    ... param k = 0.5
    ... state x = 8
    ... flow decay: x -> at k * x
    ... ''')
    >>> round(km.run(model, until=2).summary["final"]["x"], 3)
    2.943
    """
    if not isinstance(text, str):
        raise InputError(
            f"parse() takes a model's text, not {type(text).__name__}; to read a file, use load()"
        )
    if is_xml(text):
        message, hint = "this is XML, and not a model's text", "open an SBML file by its name, as with load()"
        raise ModelError(f"{source}: {message}; {hint}", [Diagnostic(1, 1, 1, message, hint)])
    if len(text) > MAX_CHARACTERS:
        raise _too_long(source)
    text = _LINE_END.sub("\n", text.removeprefix("\ufeff"))
    return checked_model(text, source, Files(files, folder, confined))


def load(path: str | os.PathLike[str]) -> Model:
    """Read and check the model in a file, or the built-in model of that name.

    Parameters
    ----------
    path : str or path
        A `.epi` file, an SBML file, a PEtab problem's `.yaml` file, or a name that `models` lists. A file of
        that name comes first. The model's own `file(...)` names are looked up beside it.

    Returns
    -------
    Model
        The checked model. A `ModelError` lists all the mistakes of a faulty one.

    Examples
    --------
    >>> import kermack as km
    >>> km.load("sir").title
    'SIR: one outbreak in a closed population'
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a model is a Model, a path or a built-in name, not {type(path).__name__}")
    name = os.fspath(path)
    if "\n" in name:
        raise InputError(
            "this looks like a model's text, not the name of a file; pass it to kermack.parse() first"
        )
    if is_builtin(name):
        return _builtin(name)
    opened = model_file(name)
    if opened.imported:
        return translated_model(opened, name)
    try:
        return parse(opened.text, folder=Path(os.path.expanduser(name)).parent, source=name)
    except ModelError as error:
        if kind := _NO_MODELS.get(Path(name).suffix.lower()):
            raise ModelError(f"'{name}' is not a model; {kind}", error.problems) from None
        raise


def is_builtin(name: str) -> bool:
    return name in builtin_names() and not os.path.isfile(name)


def model_file(name: str) -> ModelFile:
    """The text of a file or a built-in model, unchecked. SBML and PEtab are translated."""
    if is_builtin(name):
        return ModelFile(builtin_text(name))
    file = input_path(name)
    try:
        with file.open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"there is no file or built-in model '{name}'; {_nearest(file)}") from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read the model '{name}': {getattr(error, 'strerror', error)}; name a .epi file"
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(f"{name}: a model's file may have at most {MAX_BYTES // 10**6} MB")
    if content.startswith((b"PK\x03\x04", b"\x1f\x8b")) and file.suffix.lower() in (".omex", ".zip", ".gz"):
        raise InputError(f"{name}: this is an archive; unpack it, and name the model's own file")
    if content.startswith((b"{\\rtf", b"PK\x03\x04", b"%PDF-")):
        raise InputError(f"{name}: this is a formatted document; save the model as plain text")
    try:
        text = decode(content)
        return translated(file, text) or ModelFile(_LINE_END.sub("\n", text))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def translated_model(opened: ModelFile, name: str) -> Model:
    try:
        model = parse(opened.text, files={}, source=f"{name}, as translated")
    except ModelError as error:
        raise ModelError(f"{name}: its translation is not a sound model\n{error}", error.problems) from None
    return replace(model, source=name, warnings=opened.warnings, imported=opened.imported)


def as_model(model: Model | str | os.PathLike[str]) -> Model:
    return model if isinstance(model, Model) else load(model)


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.epi"))


def builtin_text(name: str) -> str:
    if name not in builtin_names():
        raise InputError(f"there is no built-in model '{name}'; {suggestion(name, builtin_names())}")
    return (_BUILTIN / f"{name}.epi").read_text(encoding="utf-8")


@cache
def _builtin(name: str) -> Model:
    return parse(builtin_text(name), files={}, source=name)


def _nearest(file: Path) -> str:
    # Notepad saves flu.epi as flu.epi.txt unless told otherwise.
    beside = [str(path) for pattern in ("*.epi", "*.epi.txt") for path in file.parent.glob(pattern)]
    hint = suggestion(str(file), [*beside, *builtin_names()])
    return hint if hint.startswith("did") else f"the built-in models are {', '.join(builtin_names())}"


def _too_long(source: str) -> ModelError:
    message, hint = (
        f"a model may have at most {MAX_CHARACTERS:,} characters",
        "use 'dim' for strata, and file(...) for tables",
    )
    return ModelError(f"{source}: {message}; {hint}", [Diagnostic(1, 1, 1, message, hint)])
