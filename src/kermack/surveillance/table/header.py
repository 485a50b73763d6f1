"""Where the table starts and ends among a file's rows, and what its columns are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from kermack.support.errors import InputError
from kermack.surveillance.table.cells import TOTAL, Cell, kind, text_of
from kermack.surveillance.text.header_words import roles

HEAD_ROWS = 300
SURVEYED_COLUMNS = 60
TYPED = ("number", "date")

Row = Sequence[Cell]
Texts = dict[int, list[str]]  # the rows that are not empty, by position
Kinds = dict[int, tuple[str, ...]]


@dataclass(frozen=True)
class Header:
    labels: list[str]  # empty where the file has no header
    row: int | None  # counted from 0, as is `first`
    first: int  # the row after the header
    kinds: tuple[str, ...]  # what a usual row holds
    others: Sequence[list[str]] = ()  # the rows beside it that name the columns too
    doubtful: int | None = None  # a row taken as part of the header, which may be a bad row of data


def find_header(rows: Sequence[Row]) -> Header:
    """Learn what a usual row of data looks like, then go up from the first of them until that stops."""
    texts = {index: [text_of(cell) for cell in row] for index, row in enumerate(rows)}
    texts = {index: row for index, row in texts.items() if any(row) and not _is_rule(row)}
    kinds = {index: _kinds(rows[index]) for index in texts}
    if (axis := _axis_row(texts, kinds)) is not None:
        usual = _usual([row for index, row in kinds.items() if index > axis])
        return Header(texts[axis], axis, axis + 1, usual or ())
    if (usual := _usual(list(kinds.values()))) is None:
        return _header_of_texts(texts)
    start = _first_of_data(texts, kinds, usual)
    width = _filled(texts[start])
    # A header may leave its corner blank; a title is in the corner.
    above = [
        i for i in texts if i < start and _filled(["corner", *texts[i][1:]]) >= min(width, max(2, width / 3))
    ]
    if not (above := _nearest_block(above, texts)):
        return Header([], None, start, usual)
    best = max(above, key=lambda index: _merit(texts[index], index))
    first, doubtful = best + 1, None
    for index in texts:
        if best < index < start:
            if _is_subheading(texts[index], kinds[index], usual):
                first = index + 1
                continue
            if index == best + 1 == start - 1 and _names_each_column(texts[index], usual):
                first, doubtful = start, index
            break
    helpers = [texts[index] for index in above if best - 3 < index < min(first, best + 3) and index != best]
    return Header(_joined(texts[best], helpers), best, first, usual, helpers, doubtful)


def check_begun(head: Sequence[Row], last: Sequence[Row]) -> None:
    """Refuse a file whose first rows hold no data, though its last rows are a table."""
    if any(each in TYPED for row in head for each in _kinds(row)):
        return
    widths = Counter(_filled(_kinds(row)) for row in head)
    width = max(widths, key=widths.__getitem__, default=0)
    if sum(_filled(row) > width and any(each in TYPED for each in row) for row in map(_kinds, last)) > 1:
        raise InputError(
            f"no data begin within the first {HEAD_ROWS} rows, which is the limit for titles and notes; "
            "delete the rows above the header"
        )


def _names_each_column(texts: list[str], usual: tuple[str, ...]) -> bool:
    """Whether a row has words, and no digit, over the one column of numbers: `age,people`."""
    words = [text for text, due in zip(texts, usual, strict=False) if due in TYPED]
    return len(usual) > 1 and bool(words) and all(re.fullmatch(r"[^\W\d]\D*", text) for text in words)


def _first_of_data(texts: Texts, kinds: Kinds, usual: tuple[str, ...]) -> int:
    order = list(texts)
    starts = [place for place, index in enumerate(order) if kinds[index] == usual]
    followed = (p for p in starts if p + 1 == len(order) or _fit(kinds[order[p + 1]], usual) >= 0)
    start = next(followed, starts[0])
    top = next((index for index in order if _filled(texts[index]) > 1), None)
    for place in range(start, -1, -1):
        index = order[place]
        fit = _fit(kinds[index], usual)
        below = [texts[other] for other in order[place + 1 :]] if index == top else []
        if fit < 0 or (below and _has_label(texts[index], kinds[index], usual, below)):
            return order[max(start, place + 1)]
        unitless = index != top and not "".join(texts[index]).strip("-–—")
        if fit > 0 or (_filled(texts[index]) > 1 and not unitless):
            start = place
    return order[start]


def is_footer(row: Row, usual: tuple[str, ...], *, apart: bool) -> bool:
    """Whether one of the last rows is a note or a total. `apart`: it is short, or after an empty row."""
    texts = [text_of(cell) for cell in row]
    kinds = _kinds(row)
    if _is_rule(texts):
        return True
    strays = [
        text for text, got, due in zip(texts, kinds, usual, strict=False) if got == "text" and due in TYPED
    ]
    if strays and TOTAL.fullmatch(strays[0]):
        return True
    first = next(text for text in texts if text)
    if strays[:1] == [first] and re.match(r"[^\W\d][\w ]*: |[#*©†]", first):  # Source: Ministry, 2020
        return True
    if any(got == due and due in TYPED for got, due in zip(kinds, usual, strict=False)):
        return False
    sentence = (first.count(" ") >= 2 and bool(usual)) or ": " in first or first[0] in "#*©†`"
    if _filled(texts) == 1:
        return kind(first) == "text" and (sentence or (len(row) > 1 and (apart or bool(strays))))
    return apart and kind(first) == "text" and (bool(strays) or sentence)


def _kinds(row: Row) -> tuple[str, ...]:
    kinds = [kind(cell) for cell in row[:SURVEYED_COLUMNS]]
    while kinds and not kinds[-1]:
        kinds.pop()
    return tuple(kinds)


def _usual(kinds: list[tuple[str, ...]]) -> tuple[str, ...] | None:
    weights: Counter[tuple[str, ...]] = Counter()
    for position, row in enumerate(kinds):
        if any(each in TYPED for each in row):
            weights[row] += _filled(row) * (10 * HEAD_ROWS + position)  # of equals, the later
    return max(weights, key=weights.__getitem__) if weights else None


def _fit(kinds: tuple[str, ...], usual: tuple[str, ...]) -> int:
    """1 for a row like the data, -1 for one unlike them, 0 for one that says nothing."""
    pairs = [got == due for got, due in zip(kinds, usual, strict=False) if got and due in TYPED]
    if ("date", "date") in zip(kinds, usual, strict=False) or kinds[:1] == usual[:1] == ("number",):
        return 1  # it has a time, whatever else it has
    if not pairs:
        return 0
    return 1 if 2 * sum(pairs) >= len(pairs) else -1


def _has_label(
    row: list[str], kinds: tuple[str, ...], usual: tuple[str, ...], below: list[list[str]]
) -> bool:
    """Whether the top row, though mostly like the data, heads a matrix: `age,0,5,10` or `,0,5,10`."""
    pairs = list(zip(kinds, usual, strict=False))
    if ("date", "date") in pairs:
        return False
    corner = not row[0] and all(other[0] for other in below)
    # `x` marks a missing value, and is a common name too.
    named_x = not any(got in TYPED for got in kinds) and any(text in ("x", "X") for text in row)
    return corner or named_x or any(got == "text" and due in TYPED for got, due in pairs)


def _axis_row(texts: Texts, kinds: Kinds) -> int | None:
    """The row whose times run across the page, and which is a header though it holds dates or numbers."""
    widest = 0
    for index, following in pairwise(texts):
        dates = [position for position, got in enumerate(kinds[index]) if got == "date"]
        under = [kinds[following][position] for position in dates if position < len(kinds[following])]
        if len(dates) > 1 and "number" in under and "date" not in under:
            return index
        topmost = widest <= max(_filled(texts[index]) - 2, 2)
        if topmost and kinds[index][:1] in (("",), ("text",)) and _counts_time(texts[index]):
            return None if _counts_time(texts[following]) else index
        if sum(got in TYPED for got in kinds[index]) > 1:
            break
        widest = max(widest, _filled(texts[index]))
    return None


def _counts_time(row: list[str]) -> bool:
    """Whether the row's numbers go by year, by day or by week, as 2019, 2020 or 51, 52, 1 do."""
    numbers = [int(text) for text in row if re.fullmatch(r"\d{1,8}", text)]
    gaps = {after - before for before, after in pairwise(numbers)}
    if len(numbers) == 2:
        return gaps == {1} and 1500 <= numbers[0] <= 2100 and _filled(row[-2:]) == 2 and row[-2].isdecimal()
    if all(re.fullmatch(r"(19|20)\d\d[0-5]\d([0-3]\d)?", str(number)) for number in numbers):
        return len(numbers) > 2 and min(gaps) > 0
    return len(numbers) > 2 and (
        gaps in ({1}, {7}) or gaps - {-51, -52} == {1} or (gaps == {-1} and numbers[0] > 1500)
    )


def _is_subheading(texts: list[str], kinds: tuple[str, ...], usual: tuple[str, ...]) -> bool:
    """Whether a row under the header gives units or names in a second language, and is no bad row of data."""
    if any(each in TYPED for each in kinds) or texts[0][:1].isdigit() or len(usual) == 1:
        return False
    return usual[0] in TYPED or not texts[0][:1].isalpha() or sum(each in TYPED for each in usual) > 1


def _nearest_block(above: list[int], texts: dict[int, list[str]]) -> list[int]:
    """The last few rows that could be the header, with no empty row among them."""
    block = above[-1:]
    for index in reversed(above[-5:-1]):
        if index + 1 != block[0] or texts[index][0].startswith("#"):
            break
        block.insert(0, index)
    return block


def _merit(row: list[str], index: int) -> tuple[bool, bool, int, int, bool, int]:
    names = [text for text in row if text]
    timely = any(roles(text) or kind(text) == "date" for text in names[:SURVEYED_COLUMNS])
    tags = len(names) > 1 and all(text.startswith("#") for text in names)
    detail = len(names) == 2 and (names[0].endswith(":") or kind(names[1]) in TYPED)  # Exported,2024-01-31
    return not tags, not detail, len(names), len(set(names)), timely, -index


def _joined(row: list[str], others: list[list[str]]) -> list[str]:
    """The names, with a neighbouring row's help where they are blank or repeat: `Male cases`."""
    labels = list(row)
    if labels[0].startswith(("# ", "% ")) and len(labels) > 1 and roles(labels[0][2:]):
        labels[0] = labels[0][2:]
    for other in others:
        counts, group = Counter(labels), ""
        labels += [""] * (len(other) - len(labels))
        for position, label in enumerate(labels):
            own = other[position] if position < len(other) else ""
            group = own or group
            labels[position] = f"{group} {label}".strip() if label and counts[label] > 1 else label or own
    return labels


def _header_of_texts(texts: dict[int, list[str]]) -> Header:
    if not texts:
        return Header([], None, 0, ())
    widths = Counter(_filled(row) for row in texts.values())
    width = max(widths, key=lambda filled: filled * widths[filled])
    index = next(index for index, row in texts.items() if _filled(row) >= width)
    return Header(texts[index], index, index + 1, ())


def _filled(row: Sequence[str]) -> int:
    return sum(map(bool, row))


def _is_rule(row: list[str]) -> bool:
    """A line that a typed table draws under its header, or a code fence round it."""
    return bool(re.fullmatch(r"[-=+:| ]*[-=]{3}[-=+:| ]*|```\w*", "".join(row)[:200])) and any(
        len(text) > 2 for text in row
    )
