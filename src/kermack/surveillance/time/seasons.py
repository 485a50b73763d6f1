"""The calendar year of each week or month in a season such as 2019-20."""

import numpy as np

from kermack.surveillance.table.cells import text_of
from kermack.surveillance.table.raw_table import RawTable, distinct
from kermack.surveillance.text.date_formats import season_year
from kermack.surveillance.time.calendar_columns import CYCLES, filled_down, whole_numbers

# Agencies start their seasons anywhere in these ranges. The end of each is the commonest.
STARTS = {"week": (21, 40), "month": (5, 10)}


def calendar_years(table: RawTable, season: int, column: int, role: str) -> np.ndarray:
    """A cell for each row: its year, or else what the season's column has."""
    labels = filled_down(table, season)
    codes, cells = distinct(labels)
    firsts = np.array([season_year(text_of(cell)) or np.nan for cell in cells], float)[codes]
    numbers = whole_numbers(table.columns[column])
    known = np.flatnonzero(~np.isnan(firsts + numbers))
    years = labels.astype(object)
    if len(known):
        starts = _starts(table, firsts[known], numbers[known], role)
        years[known] = firsts[known] + (numbers[known] < starts)
    return years


def _starts(table: RawTable, seasons: np.ndarray, numbers: np.ndarray, role: str) -> np.ndarray:
    """For each row, the week or month at which its season starts."""
    labels, codes = np.unique(seasons, return_inverse=True)
    order = np.argsort(codes, kind="stable")
    groups = np.split(numbers[order], np.flatnonzero(np.diff(codes[order])) + 1)
    shown = np.array([_own_start(group, CYCLES[role]) for group in groups])
    earliest, usual = STARTS[role]
    if not np.isnan(shown).all():
        # A season whose rows begin late starts no later than the others do.
        return np.where(np.isnan(shown), min(np.nanmin(shown), usual), shown)[codes]
    if ((numbers >= earliest) & (numbers < usual)).any():
        table.warnings.append(
            f"the rows do not show where the season of {labels[0]:.0f} starts, so it is taken to be at "
            f"{role} {usual}; if it is not, put the rows in order of time, or give each its calendar year"
        )
    return np.full(len(numbers), usual)


def _own_start(numbers: np.ndarray, length: int) -> float:
    """By the order of one season's rows, or else by a break in its numbers; NaN if neither shows it."""
    ascending, firsts = np.unique(numbers, return_index=True)
    met = ascending[np.argsort(firsts)]
    for way in (met, met[::-1]):
        steps = np.diff(way)
        if np.count_nonzero(steps < 0) == 1 and steps.min() < -length / 2 and way[0] > way[-1]:
            return float(way[0])
    gaps = np.diff(ascending)
    if len(gaps) and gaps.max() > max(length / 6, ascending[0] + length - ascending[-1]):
        return float(ascending[gaps.argmax() + 1])
    if ascending[0] > length / 2 and ascending[-1] >= 0.8 * length:  # its autumn alone
        return float(ascending[0])
    return np.nan
