"""What every result can do, so that the terminal, files, notebooks and pages show all alike."""

from __future__ import annotations

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np

from kermack.support.threads import with_pandas

if TYPE_CHECKING:
    import pandas as pd

SHOWN_ROWS = 40


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, for reading. A long one is shown with its middle left out."""

    columns: Mapping[str, Sequence[Any] | np.ndarray]
    title: str = ""
    most: int = SHOWN_ROWS

    def rows(self) -> list[list[str]]:
        columns = list(self.columns.values())
        count = len(columns[0]) if columns else 0

        def row(index: int) -> list[str]:
            return [cell(column[index]) for column in columns]

        if count <= self.most:
            return [row(index) for index in range(count)]
        half = self.most // 2
        return [*map(row, range(half)), ["..."] * len(columns), *map(row, range(count - half, count))]

    def flush_left(self) -> list[bool]:
        """Whether each column is text. A column of numbers may have a word in place of some."""
        heads = (column[:SHOWN_ROWS] for column in self.columns.values())
        return [len(head) > 0 and all(isinstance(each, str) for each in head) for head in heads]

    def text(self) -> str:
        rows = [list(self.columns), *self.rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        words = self.flush_left()
        lines = [
            "  ".join(
                text.ljust(width) if left else text.rjust(width)
                for text, width, left in zip(row, widths, words, strict=True)
            ).rstrip()
            for row in rows
        ]
        return "\n".join([self.title, *lines] if self.title else lines)

    def html(self) -> str:
        def row(tag: str, texts: Sequence[str]) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

        caption = f"<caption>{html.escape(self.title)}</caption>" if self.title else ""
        body = "".join(row("td", texts) for texts in self.rows())
        return f"<table>{caption}<thead>{row('th', list(self.columns))}</thead><tbody>{body}</tbody></table>"


class Result(ABC):
    """What every result can do: print as tables, show in a notebook, and convert to a dict or a DataFrame.

    Attributes
    ----------
    warnings : list of str
        What a reader of the result should know. Each is also issued as a `KermackWarning`.

    Examples
    --------
    >>> import kermack as km
    >>> km.run("sir").warnings
    []
    """

    warnings: list[str]

    def __init_subclass__(cls) -> None:
        if own := vars(cls).get("to_pandas"):
            cls.to_pandas = with_pandas(own)  # type: ignore[method-assign]

    @abstractmethod
    def _sections(self) -> list[Table | str]:
        """The tables and paragraphs that a person reads."""

    @abstractmethod
    def _fields(self) -> dict[str, Any]:
        """The JSON keys other than `warnings`. Arrays, dates and NaN may be left as they are."""

    @abstractmethod
    def to_pandas(self) -> pd.DataFrame:
        """The main table, as the command's `-o` saves it.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import kermack as km
        >>> km.run("sir", at=[0, 10]).to_pandas().shape
        (2, 4)
        """

    def to_dict(self) -> dict[str, Any]:
        """The whole result, as the command's `--json` prints it.

        Returns
        -------
        dict
            Plain lists, numbers and text, with ISO text for a date and None for a missing value.

        Examples
        --------
        >>> import kermack as km
        >>> km.run("sir", at=[0, 10]).to_dict()["t"]
        [0.0, 10.0]
        """
        return plain({**self._fields(), "warnings": self.warnings})

    def __str__(self) -> str:
        return "\n\n".join(part if isinstance(part, str) else part.text() for part in self._sections())

    def __repr__(self) -> str:
        return "\n".join([str(self), *(f"warning: {warning}" for warning in self.warnings)])

    def _repr_html_(self) -> str:
        parts = [*self._sections(), *(f"Warning: {warning}" for warning in self.warnings)]
        return "\n".join(
            f'<p style="white-space: pre-wrap">{html.escape(part)}</p>'
            if isinstance(part, str)
            else part.html()
            for part in parts
        )


def cell(value: Any) -> str:
    """A value as a table shows it: seven significant digits, and a dash for a missing one."""
    if isinstance(value, float | np.floating):
        if math.isnan(value := float(value)):
            return "-"
        return f"{value:.0f}" if 1e7 <= abs(value) < 1e12 else f"{value + 0.0:.7g}"
    return "-" if value is None else str(value)


def plain(value: Any) -> Any:
    """`value` in the types that JSON has. NaN and infinity, which it lacks, become None."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "f":
            finite = np.isfinite(value)
            return value.tolist() if finite.all() else np.where(finite, value.astype(object), None).tolist()  # type: ignore[call-overload]
        return plain(value.tolist())
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value.isoformat() if isinstance(value, date) else value
