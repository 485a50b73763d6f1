"""From a path, standard input, an upload or a DataFrame to a raw table. The content tells the format."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np

from kermack.support.decoding import as_utf8
from kermack.support.errors import InputError, listing, suggestion
from kermack.support.files import input_path
from kermack.support.threads import IMPORTING
from kermack.surveillance import limits
from kermack.surveillance.formats.dataframes import UNEVEN, read_frame, read_json, read_lists, read_parquet
from kermack.surveillance.formats.delimited import read_text
from kermack.surveillance.formats.excel import read_workbook
from kermack.surveillance.options import ReadOptions
from kermack.surveillance.table.raw_table import RawTable

if TYPE_CHECKING:
    import pandas as pd

COMPRESSIONS: dict[bytes, tuple[str, Any]] = {
    b"\x1f\x8b": ("gzip", gzip.open),
    b"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    b"\xfd7zXZ": ("xz", lzma.open),
}
MAX_WRAPPINGS = 3
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
WORKBOOK_PARTS = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}


class Upload(NamedTuple):
    """A file's name and content, for one that is not on the disk."""

    name: str
    content: bytes


Source: TypeAlias = "str | os.PathLike[str] | Upload | IO[Any] | pd.DataFrame | pd.Series | dict[str, Any]"


def source_name(source: Source, otherwise: str | None = None) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    return source.name if isinstance(source, Upload) else otherwise or "the data"


def open_table(source: Source, options: ReadOptions, *, keep_text: bool = False) -> RawTable:
    pandas = sys.modules.get("pandas")  # slow to import, and nobody has a DataFrame without it
    if isinstance(source, Mapping) and all(map(_is_list, source.values())):
        table = read_lists(source, "a DataFrame")
    elif isinstance(source, Mapping) or (pandas and isinstance(source, pandas.DataFrame | pandas.Series)):
        table = read_frame(_as_frame(source), "a DataFrame")
    else:
        table = _parse(_content(source), options, keep_text)
    return replace(table, decimal=options.decimal)


def _is_list(column: Any) -> bool:
    if isinstance(column, np.ndarray):
        return column.ndim == 1 and column.dtype.kind in "fiu" and type(column) is np.ndarray
    return isinstance(column, list | tuple | range) and set(map(type, column)) <= {int, float, str}


def _as_frame(source: Any) -> pd.DataFrame:
    with IMPORTING:
        import pandas as pd

    if isinstance(source, pd.Series):
        return source.to_frame("value" if source.name is None else source.name)
    try:
        return pd.DataFrame(dict(source)) if isinstance(source, Mapping) else source
    except ValueError:
        raise InputError(UNEVEN) from None


def _content(source: Any) -> bytes:
    if isinstance(source, Upload):
        limits.check_bytes(len(source.content))
        return source.content
    if hasattr(source, "read"):
        return _read(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a {type(source).__name__} cannot be read; give a file's path or a DataFrame")
    if source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("nothing is piped in; pipe a file in, or name one")
        return _read(getattr(sys.stdin, "buffer", sys.stdin))
    path = input_path(source)
    try:
        limits.check_bytes(size := path.stat().st_size)
        with path.open("rb") as stream:
            return stream.read() if size else _read(stream)  # a pipe has no size
    except FileNotFoundError:
        raise InputError(f"there is no such file; {_hint(os.fsdecode(source), path)}") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read it: {getattr(error, 'strerror', None) or error}; name a data file"
        ) from None


def _hint(name: str, path: Path) -> str:
    if re.match(r"\w+://", name):
        return "download it first, and give its path"
    try:
        hint = suggestion(path.name, os.listdir(path.parent)[:2000])
    except OSError:
        return f"there is no folder '{path.parent}'"
    return hint if hint.startswith("did you") else "check the path"


def _read(stream: IO[Any], what: str = "the file") -> bytes:
    parts, size = [], 0
    while part := stream.read(1 << 26):
        parts.append(part.encode("utf-8", "replace") if isinstance(part, str) else part)
        limits.check_bytes(size := size + len(part), what)
    return b"".join(parts)


def _parse(content: bytes, options: ReadOptions, keep_text: bool) -> RawTable:
    sheet = options.sheet
    content, format, wrappings = _unwrapped(content, sheet)
    if format:
        table = read_workbook(content, format, sheet)
    elif sheet is not None and "zip" not in wrappings:
        raise InputError("--sheet is for a workbook or a zip archive, and this is neither; leave it out")
    elif content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:100]):
        table = read_parquet(content)
    elif content.startswith(b"%PDF"):
        raise InputError("this is a PDF, not a table; look for a CSV or Excel download")
    else:
        table = _parse_text(content, options, keep_text)
    return replace(table, format=", in ".join([table.format, *reversed(wrappings)]))


def _parse_text(content: bytes, options: ReadOptions, keep_text: bool) -> RawTable:
    content, guess = as_utf8(content, options.encoding)
    if re.match(rb"\s*<(!doctype|html|\?xml|table|head|meta)", content[:1000], re.IGNORECASE):
        raise InputError(
            "this is a web page or XML, not a table; download the raw file, or save it as CSV or xlsx"
        )
    if re.match(rb'\s*(\[\s*[\[{]|\{\s*")', content[:1000]):
        table = read_json(content.decode())
    else:
        table = read_text(content, decimal=options.decimal, keep_text=keep_text)
    if not guess:
        return table
    doubt = f"the file is not UTF-8, and was read as {guess}; if names look wrong, give --encoding NAME"
    return replace(table, warnings=[*table.warnings, doubt], encoding_doubt=doubt)


def _unwrapped(content: bytes, member: str | None) -> tuple[bytes, str | None, list[str]]:
    """The content inside any compression, its format if it is a workbook, and what it was wrapped in."""
    wrappings: list[str] = []
    while len(wrappings) <= MAX_WRAPPINGS:
        name, opener = next(
            (way for magic, way in COMPRESSIONS.items() if re.match(magic, content)), ("zip", None)
        )
        try:
            if opener:
                content = _read(opener(io.BytesIO(content)), "once decompressed, the file")
            elif content.startswith(b"PK\x03\x04"):
                archive = zipfile.ZipFile(io.BytesIO(content))
                limits.check_bytes(
                    sum(part.file_size for part in archive.infolist()), "once decompressed, the file"
                )
                if formats := [
                    format for part, format in WORKBOOK_PARTS.items() if part in archive.namelist()
                ]:
                    return content, formats[0], wrappings
                content = archive.read(_member(archive, member))
            else:
                return content, "xls" if content.startswith(OLD_EXCEL) else None, wrappings
        except InputError:
            raise
        except (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
            raise InputError(
                f"its {name} compression is damaged, cut short or locked; download it again"
            ) from None
        wrappings.append(name)
    raise InputError(f"it is compressed more than {MAX_WRAPPINGS} times over; unpack it first")


def _member(archive: zipfile.ZipFile, wanted: str | None) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", name)]
    chosen = [
        name
        for name in names
        if wanted and wanted.casefold() in (name.casefold(), Path(name).name.casefold())
    ]
    if len(names) == 1 or len(chosen) == 1:
        return (chosen or names)[0]
    raise InputError(f"the archive holds {len(names)} files; choose one with --sheet: {listing(names)}")
