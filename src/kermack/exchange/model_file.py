"""What opening a model's file gives."""

from typing import NamedTuple

from kermack.model.parts import Imported


class ModelFile(NamedTuple):
    """Text in the language and, if it was translated, what the file says besides."""

    text: str
    warnings: tuple[str, ...] = ()
    imported: Imported | None = None
