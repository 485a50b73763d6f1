"""The rows of a long file that belong to each stratum."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product
from typing import TYPE_CHECKING

from kermack.language.symbols import Labels
from kermack.support.errors import InputError, listing

if TYPE_CHECKING:
    from kermack.surveillance.read import OpenSource

Strata = Sequence[tuple[str, Labels]]  # each axis's dimension, and its labels


def rows_of_strata(source: OpenSource, strata: Strata) -> list[dict[str, list[str]]]:
    """A `where` for each element, in row-major order. Each dimension has a column of its own name."""
    choices: list[tuple[str, list[list[str]]]] = []
    for dimension, labels in strata:
        column = source.find(dimension)
        if column is None or any(column == other for other, _ in choices):
            raise InputError(
                f"{source.name} has no column '{dimension}' to tell the strata apart, but "
                f"{listing(source.names)}; name the dimension as its column is named"
            )
        spellings: dict[int | None, list[str]] = {}
        for text in source.labels(column):
            spellings.setdefault(labels.position(text), []).append(text)
        if absent := [name for position, name in enumerate(labels.names) if position not in spellings]:
            raise InputError(
                f"{source.name} has no row with '{absent[0]}' in its column '{column}', but "
                f"{listing(source.labels(column))}; spell the labels of '{dimension}' as the file does"
            )
        choices.append((column, [spellings[position] for position in range(len(labels.names))]))
    columns = [column for column, _ in choices]
    return [dict(zip(columns, texts, strict=True)) for texts in product(*(texts for _, texts in choices))]
