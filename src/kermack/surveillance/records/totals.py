"""Whether `--sum` takes in rows that are themselves the sum of the others."""

from typing import NamedTuple

import numpy as np

from kermack.surveillance.table.cells import TOTAL, quoted, text_of
from kermack.surveillance.table.filter import excluding
from kermack.surveillance.table.header import SURVEYED_COLUMNS
from kermack.surveillance.table.raw_table import RawTable, distinct

SLACK = 0.02  # a total may take in a few cases that no group has, and counts may be rounded
MOST_LEVELS = 4  # as the world is the sum of its continents, and again of its countries


class Grouping(NamedTuple):
    column: int
    codes: np.ndarray  # of each record that is added
    examples: np.ndarray  # for each code, a row of the table


def groupings(table: RawTable, rows: np.ndarray, slots: np.ndarray, skipped: list[int]) -> list[Grouping]:
    """The columns that label the rows of a time, with few more values in the whole file than at one time."""
    counts = np.bincount(slots)
    busiest, found = rows[slots == counts.argmax()], []
    for column in sorted(set(range(len(table.names))) - set(skipped))[:SURVEYED_COLUMNS]:
        cells = table.columns[column]
        most = 2 * len(distinct(cells[busiest])[1])
        if most > 2 and len(set(map(text_of, table.sample(column, rows)))) <= most:
            codes, labels = distinct(cells[rows])
            if len(labels) <= most:
                examples = np.empty(len(labels), int)
                examples[codes] = rows
                found.append(Grouping(column, codes, examples))
    return sorted(found, key=lambda each: not text_of(table.columns[each.column][rows[0]])[:1].isalpha())


def total_among(table: RawTable, slots: np.ndarray, parts: np.ndarray, grouping: Grouping) -> str | None:
    """A warning, if the largest group is the others' sum at every time, or calls itself a total."""
    parts, size = np.nan_to_num(parts), slots.max() + 1
    sizes = np.bincount(grouping.codes, parts)
    labels = [text_of(cell) for cell in table.columns[grouping.column][grouping.examples]]
    largest = max(np.flatnonzero(sizes == sizes.max()), key=lambda code: bool(TOTAL.fullmatch(labels[code])))
    inside = grouping.codes == largest
    own = np.bincount(slots[inside], parts[inside], size)
    rest = np.bincount(slots, parts, size) - own
    own_rows = np.bincount(slots[inside], minlength=size)
    both = (own_rows > 0) & (np.bincount(slots) > own_rows) & (own + rest > 0)
    if not both.any():
        return None
    label, own, rest = labels[largest], own[both], rest[both]
    if _is_multiple(own, rest, int(np.count_nonzero(sizes)), np.sort(sizes)[-2] < sizes.max()):
        why = "equal the sum of the others at every time"
    elif TOTAL.fullmatch(label) and "other" not in label.casefold():
        why = "look like totals"
    else:
        return None
    remedy = excluding(table, [grouping.column], grouping.examples[largest])
    return (
        f"the rows with {quoted(label)} in '{table.names[grouping.column]}' {why}, so --sum may count "
        f"everything twice; leave them out with {remedy}"
    )


def _is_multiple(own: np.ndarray, rest: np.ndarray, groups: int, alone: bool) -> bool:
    """Whether `rest` adds up to `own` once, or once for each way of dividing it, beyond what chance gives."""
    levels = round(rest.sum() / own.sum()) if own.sum() > 0 else 0
    if not 1 <= levels <= MOST_LEVELS or not alone or groups <= 2 * levels:
        return False
    changes = len(np.unique(own))
    if np.allclose(rest, levels * own, rtol=1e-9):
        return changes > (1 if levels == 1 else 2) or (levels == 1 and own.sum() >= 20)
    near = np.abs(rest - levels * own) <= levels * np.maximum(SLACK * own, 1)
    return levels == 1 and changes > 4 and np.median(own) >= 20 and bool(near.all())
