"""The files that an SBML or a PEtab file names, which must lie in its own folder."""

import re
from pathlib import Path, PurePosixPath, PureWindowsPath

from kermack.support.decoding import decode
from kermack.support.errors import InputError
from kermack.support.files import input_path

MAX_BYTES = 30_000_000


def located(name: str, beside: Path, folder: Path) -> Path:
    """The file of that name, as seen from `beside`. Links are followed, and may not lead out of `folder`."""
    remedy = "put a copy beside the file that names it, and give its name alone"
    if re.match(r"[A-Za-z][A-Za-z0-9+.-]+:", name):
        raise InputError(f"{name[:200]!r} is an address, and Kermack reads none; {remedy}")
    # An absolute name is refused before it is resolved, which on Windows might reach a network share.
    if not (PureWindowsPath(name).anchor or PurePosixPath(name).is_absolute()):
        try:
            path = (beside / name.replace("\\", "/")).resolve()
            inside = path.is_relative_to(folder.resolve())
            found = inside and path.is_file()
        except (OSError, ValueError, RuntimeError):
            inside, found = True, False
        if found:
            return path
        if inside:
            raise InputError(f"there is no file {name[:200]!r}; {remedy}")
    raise InputError(f"{name[:200]!r} is outside the model's folder; {remedy}")


def text_of(path: Path) -> str:
    try:
        with input_path(path).open("rb") as stream:
            content = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read '{path.name}': {error.strerror or error}") from None
    if len(content) > MAX_BYTES:
        raise InputError(f"'{path.name}' is larger than the limit of {MAX_BYTES // 10**6} MB")
    return decode(content)
