"""Submodels (the package comp), which libsbml flattens.

Left to itself it would open whatever an external model definition names. So each such file is found and
checked here, and libsbml is given only copies, which name nothing but one another.
"""

from __future__ import annotations

import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from kermack.exchange.folder import located, text_of
from kermack.exchange.sbml.document import check_errors, library, read_document
from kermack.support.errors import InputError

MAX_FILES = 100
MAX_LEVELS = 30
MAX_FLATTENED = 10_000_000  # characters


def flattened(path: Path, text: str) -> Any:
    """The document whose text that is, with no submodels left."""
    document = read_document(text)
    if document.getPlugin("comp") is None:
        return document
    files = _Files(path, document)
    files.size(path.resolve(), "", ())
    options = library().ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    options.addOption("abortIfUnflattenable", "none")
    with ExitStack() as stack:
        if files.sources:
            files.copy_to(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        status = document.convert(options)
    check_errors(document)
    if status != library().LIBSBML_OPERATION_SUCCESS:
        raise InputError("libsbml cannot flatten its submodels; export the model as core SBML")
    return document


class _Files:
    def __init__(self, path: Path, document: Any) -> None:
        self._main = document
        self.documents = {path.resolve(): document}
        self.sources: dict[tuple[Path, str], Path] = {}  # by the file that names it, and the definition's id
        self._sizes: dict[tuple[Path, str], int] = {}
        pending = list(self.documents)
        while pending:
            here = pending.pop()
            for external in _externals(self.documents[here]):
                there = located(unquote(external.getSource()), here.parent, path.parent)
                self.sources[here, external.getId()] = there
                if there not in self.documents:
                    self.documents[there] = self._read(there)
                    pending.append(there)

    def _read(self, path: Path) -> Any:
        if len(self.documents) >= MAX_FILES:
            raise InputError(f"its submodels are in more than the limit of {MAX_FILES} files; join some")
        try:
            return read_document(text_of(path))
        except InputError as error:
            raise InputError(f"{path.name}: {error}") from None

    def size(self, path: Path, name: str, within: tuple[tuple[Path, str], ...]) -> int:
        """Of the model of that id, or the file's main one, as it would be once flattened."""
        if (path, name) in within or len(within) > MAX_LEVELS:
            raise InputError(
                f"the submodel '{name}' contains itself, or lies deeper than the limit of {MAX_LEVELS} "
                "levels; correct the references"
            )
        if (path, name) not in self._sizes:
            self._sizes[path, name] = self._counted(path, name, (*within, (path, name)))
        if self._sizes[path, name] > MAX_FLATTENED:
            raise InputError(
                f"flattened, it passes the limit of {MAX_FLATTENED // 10**6} MB; use fewer submodels"
            )
        return self._sizes[path, name]

    def _counted(self, path: Path, name: str, within: tuple[tuple[Path, str], ...]) -> int:
        document = self.documents[path]
        plugin, model = document.getPlugin("comp"), document.getModel()
        if (path, name) in self.sources:
            wanted = plugin.getExternalModelDefinition(name).getModelRef()
            return self.size(self.sources[path, name], wanted, within)
        if name not in ("", model.getId()):
            model = None if plugin is None else plugin.getModelDefinition(name)
        if model is None:
            raise InputError(f"'{path.name}' has no model '{name}'; correct the submodel's modelRef")
        own = model.getPlugin("comp")
        inner = [] if own is None else [each.getModelRef() for each in own.getListOfSubmodels()]
        return len(model.toSBML()) + sum(self.size(path, each, within) for each in inner)

    def copy_to(self, folder: Path) -> None:
        copies = {path: f"{uuid.uuid4().hex}.xml" for path in self.documents}
        for path, document in self.documents.items():
            for external in _externals(document):
                external.setSource(copies[self.sources[path, external.getId()]])
                external.unsetMd5()
            (folder / copies[path]).write_text(library().writeSBMLToString(document), encoding="utf-8")
        self._main.setLocationURI("file:" + (folder / "main.xml").as_posix())


def _externals(document: Any) -> list[Any]:
    plugin = document.getPlugin("comp")
    return [] if plugin is None else list(plugin.getListOfExternalModelDefinitions())
