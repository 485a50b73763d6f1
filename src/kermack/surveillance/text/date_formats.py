"""The ways to write a date, a week or a month. What a spelling leaves open stays open here."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

# English, French, German, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january janvier januar janner enero gennaio janeiro januari",
    "february fevrier februar febrero febbraio fevereiro februari",
    "march mars marz mrz marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juin juni junio giugno junho",
    "july juillet juli julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre setiembre settembre setembro",
    "october octobre oktober octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dicembre dezembro",
)
# Scandinavian, Finnish, Polish, Romanian, Turkish, Indonesian and Russian. Where their abbreviations clash
# with those above, as the Finnish November does with March, those above count.
_MORE_MONTH_NAMES = (
    "tammikuu styczen stycznia ianuarie ocak январь января",
    "helmikuu luty lutego februarie subat pebruari февраль февраля",
    "marts maaliskuu marzec marca martie maret марта",
    "huhtikuu kwiecien kwietnia aprilie nisan апрель апреля",
    "maj maja toukokuu mayıs mayis маи мая",
    "kesakuu czerwiec czerwca iunie haziran июнь июня",
    "heinakuu lipiec lipca iulie temmuz июль июля",
    "augusti elokuu sierpien sierpnia agustos agustus августа",
    "syyskuu wrzesien wrzesnia septembrie eylul сентябрь сентября",
    "lokakuu pazdziernika octombrie ekim октябрь октября",
    "marraskuu listopada noiembrie kasım kasim nopember ноябрь ноября",
    "desember joulukuu grudzien grudnia decembrie aralık aralik декабрь декабря",
)
MONTHS = {
    name[:length]: number
    for languages in (_MORE_MONTH_NAMES, _MONTH_NAMES)
    for number, names in enumerate(languages, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
CENTURY_TURN = 50  # a two-digit year below this is in the 2000s

_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|er|of|de|del")
_TIME_OF_DAY = re.compile(
    r"(t|[ ,:_]+(at )?)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\b\.?)?"
    r" ?([a-z]{1,5}(?![a-z]))?( ?[+-]\d\d(:?\d\d)?)?( \(.*\))?|(?<=\d)(z|t\d{2,6}z?)$"
)
_WEEK = (
    r"(?:w|wk|week|kw|woche|se?|sem|semaine|semana|settimana|ew|epi ?week|u|uge|uke|v|vecka|viikko|vko"
    r"|tydzień|týden|hafta|minggu|неделя)\.? ?"
)
_FORMS = [
    (form, re.compile(pattern))
    for form, pattern in (
        ("day", r"x?(?P<y>\d{4})(?P<s>[-/._ ]) ?(?P<a>\d\d?)(?P=s) ?(?P<b>\d\d?)\.?"),
        ("day", r"(?P<y>\d{4}) ?[年년] ?(?P<a>\d\d?) ?[月월] ?(?P<b>\d\d?) ?[日일]( ?\(.\))?"),
        ("day", r"(?P<y>\d{4})m(?P<a>\d\d)d(?P<b>\d\d)"),
        ("day", r"\d{4}-\d\d-\d\d ?(/|to|-|–) ?(?P<y>\d{4})-(?P<a>\d\d)-(?P<b>\d\d)"),
        ("either", r"x?(?P<a>\d\d?)(?P<s>[-/._]) ?(?P<b>\d\d?)(?P=s) ?(?P<y>\d{4}|\d\d)"),
        ("week", rf"(?:[^\W\d]+ )?(?P<y>\d{{4}})[-/_ ,.]*{_WEEK}(?P<a>\d\d?)"),
        ("week", rf"{_WEEK}(?P<a>\d\d?)(?:[-/_ ,]+| of )(?P<y>\d{{4}})"),
        ("week", r"(?P<y>\d{4}) ?[年년] ?第? ?(?P<a>\d\d?) ?[週周주]"),
        ("week", r"(?P<y>\d\d)w(?P<a>\d\d)"),
        ("weekday", r"(?P<y>\d{4})-?w(?P<a>\d\d)-?(?P<b>[1-7])"),
        ("month", r"(?P<y>\d{4})[- ]?m(?P<a>\d\d?)"),
        ("month", r"(?P<y>\d{4}) ?[年년] ?(?P<a>\d\d?) ?[月월]"),
        ("quarter", r"(?P<y>\d{4})[- ]?q(?P<a>[1-4])"),
        ("quarter", r"q(?P<a>[1-4])[-/ ](?P<y>\d{4})"),
        ("pair", r"(?P<y>(1[3-9]|20)\d\d)[-/_ ](?P<a>\d\d?)"),
        ("pair", r"(?P<a>\d\d?)[-/](?P<y>(1[3-9]|20)\d\d)"),
    )
]
_RANGE = re.compile(r" (?:-|–|to|bis|au|al?) ")  # a period, which its last day dates
_SEASON = re.compile(r"\D{0,20}((?:1[5-9]|20)\d\d|\d\d)( ?[-/–_] ?|)((?:1[5-9]|20)?\d\d)\D{0,20}")
_NO_YEAR = re.compile(r"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d?月\d\d?日")


class DateFields(NamedTuple):
    """A year and up to two numbers, not yet checked against the calendar.

    The forms are `day` (month, day), `either` (day and month in an unknown order), `week`, `weekday`
    (ISO week, day), `month`, `quarter`, `pair` (a week or a month) and `yearless`.
    """

    form: str
    year: int
    first: int
    second: int = 0
    short: bool = False  # the year had two digits


@lru_cache(maxsize=1 << 14)
def parse_date(text: str) -> DateFields | None:
    if not 3 <= len(text) <= 80 or not any(map(str.isdecimal, text)):
        return None
    text = unicodedata.normalize("NFKC", text).casefold().replace("‐", "-")
    text = _TIME_OF_DAY.sub(" ", text).rstrip("*†‡").strip()
    for form, pattern in _FORMS:
        if match := pattern.fullmatch(text):
            second = int(match.groupdict().get("b") or 0)
            return DateFields(form, _year(match["y"]), int(match["a"]), second, len(match["y"]) == 2)
    if len(ends := _RANGE.split(text)) == 2 and parse_date(ends[0]) and (last := parse_date(ends[1])):
        return last
    return DateFields("yearless", 0, 0) if _NO_YEAR.fullmatch(text) else _with_month_name(text)


def month_number(text: str) -> int | None:
    """Of a month's name, or of `3月` or `M03`."""
    if match := re.fullmatch(
        r"(0?[1-9]|1[0-2]) ?[月월]|M(0[1-9]|1[0-2])", unicodedata.normalize("NFKC", text)
    ):
        return int(match[1] or match[2])
    return MONTHS.get(unaccented(text).casefold().rstrip("."))


def season_year(text: str) -> int | None:
    """The first year of a season such as 2019-20, 2019/2020, 19/20 or 201920."""
    match = _SEASON.fullmatch(text)
    if not match or (len(match[1]) == 2 and not match[2]):
        return None
    year = _year(match[1])
    return year if int(match[3]) in (year + 1, (year + 1) % 100) else None


def unaccented(text: str) -> str:
    if text.isascii():
        return text
    return re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))


def _with_month_name(text: str) -> DateFields | None:
    tokens = [word for word in re.findall(r"\d+|[^\W\d_]+", unaccented(text)) if not _FILLER.fullmatch(word)]
    numbers = [token for token in tokens if token.isdecimal()]
    words = [token for token in tokens if not token.isdecimal()]
    if len(words) != 1 or words[0] not in MONTHS or re.search(r"[;|\t:=()]", text):
        return None
    month = MONTHS[words[0]]
    match [len(number) for number in numbers]:
        case [4]:
            return DateFields("month", int(numbers[0]), month)
        case [4, 1 | 2] if tokens[1] == words[0]:
            return DateFields("day", int(numbers[0]), month, int(numbers[1]))
        case [1 | 2, 2 | 4 as digits]:
            return DateFields("day", _year(numbers[1]), month, int(numbers[0]), digits == 2)
        case [2] if tokens[0] == words[0]:  # Mar-20 is a month, or else a day without its year
            return DateFields("month", _year(numbers[0]), month, 0, True)
        case [1 | 2]:
            return DateFields("yearless", 0, 0)
    return None


def _year(digits: str) -> int:
    year = int(digits)
    if len(digits) > 2:
        return year
    return year + (2000 if year < CENTURY_TURN else 1900)
