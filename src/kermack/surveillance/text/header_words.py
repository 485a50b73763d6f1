"""What a column's name says about time, in the languages that agencies publish in."""

import re
from functools import lru_cache

from kermack.surveillance.text.date_formats import unaccented

_ROLES = {
    "date": """date dates datum data fecha dt timestamp datetime yyyymmdd ymd dato datums tarih tanggal
        tarikh ngay paivamaara pvm kuupaev dagsetning 日付 年月日 日期 날짜 일자
        дата ημερομηνια תאריך تاريخ""",
    "year": """year years yr yyyy jahr annee an ano anio anno jaar rok ar aar vuosi aasta yil tahun
        年 年份 년 연도 년도 год рік""",
    "month": """month months mm monat mois mes mese maand manad maned kuukausi miesiac mesic bulan
        月 月份 월 месяц місяць""",
    "week": """week weeks wk ww woche kw semaine semana sem se settimana uge uke vecka vecko viikko tydzien
        tyden hafta minggu 週 周 週別 주 주차 неделя тиждень""",
    "day": "day days dd tag jour dia giorno dag dzien 日 일 день",
    "hour": "hour hours hrs stunde stunden heure heures hora horas uur uren timmar 小时 часы",
    "time": "time times t period periode periodo zeit temps tiempo tempo",
}
ROLES = {unaccented(word): role for role, words in _ROLES.items() for word in words.split()}

# Words that may stand beside one of those and leave it a time: "report week", but not "cases per week".
_BESIDE = """iso mmwr epi epid epidemiological epidemiologica epidemiologique epidemic calendar kalender cdc
    flu report reported reporting melde notification notificacao notificacion onset surveillance current
    診断 of in de del da du the no nr num number nummer numero n index id code value decimal elapsed
    end ending start starting"""
_QUALIFIERS = frozenset(_BESIDE.split())
# What a name such as "weekno" or "Meldejahr" may be made of. Most two-letter words would match anything.
_PIECES = [w for w in (*ROLES, *_QUALIFIERS) if len(w.encode()) > 2 or w in ("of", "no", "nr")]
_PARTS = re.compile("|".join(sorted(_PIECES, key=len, reverse=True)))
_START = re.compile(r"start|begin|commenc|debut|\bini|anfang|\bfrom\b|\bweek of$|\bw c\b")
_END = re.compile(r"\bend|end(ing)?(date)?\b|\bfine?\b|\bto\b")


# Chinese, Japanese and Korean put what a column counts last, with no space before it: 發病年份, 診断週.
_ENDINGS = {
    "date": ("日期", "年月日", "일자"),
    "year": ("年份", "年度", "年", "년도", "연도"),
    "month": ("月份", "月"),
    "week": ("週別", "週次", "周次", "週", "주차"),
}
_HOURS = frozenset(["h", "hr", "hpi"])
_UNITS = frozenset(["hour", "day", "week", "month", "year"])
_SMALL_UNITS = frozenset(["min", "mins", "minute", "minutes", "sec", "secs", "second", "seconds"])


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unaccented(name[:200]))
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=1 << 12)
def roles(name: str) -> frozenset[str]:
    """Which of date, year, month, week, day, hour and time the whole name stands for."""
    parts: list[str] = []
    found_words = words(re.sub(r"(?i)[ _](since|after)[ _].*", "", name))
    if len(found_words) == 2 and ROLES.get(found_words[0]) == "time" and found_words[1] in _HOURS:
        return frozenset(["time", "hour"])
    for word in found_words:
        pieces = [word] if word in ROLES or word in _QUALIFIERS else _PARTS.findall(word)
        if "".join(pieces) != word:
            return _by_ending(name)
        parts += pieces
    found = frozenset(ROLES[part] for part in parts if part in ROLES)
    return frozenset() if {"day", "week"} <= found else found  # the day of the week is no time


def _by_ending(name: str) -> frozenset[str]:
    if not name.isalpha() or len(name) > 6 or name[0] in "本今前先上每毎同":  # this week's, last month's
        return frozenset()
    return frozenset([role for role, endings in _ENDINGS.items() if name.endswith(endings)][:1])


def mentions(name: str, role: str) -> bool:
    """Whether the name is of such a thing: `Refdatum` and `date_of_rash` are, `cases_by_date` is not."""
    parts = [word for word in words(name) if word != "data"]  # a date in Italian, but not in English
    if not parts or {"by", "to", "per"} & set(parts[1:]):
        return False
    endings = tuple(word for word in _ROLES[role].split() if len(word) > 3 and word != "data")
    return role in roles(name) or any(ROLES.get(word) == role or word.endswith(endings) for word in parts)


def is_shorthand(name: str) -> bool:
    """Whether the name could as well be of something else, such as a standard error or rainfall."""
    return name.casefold() in ("se", "sem", "mm", "dd", "ww", "an", "ar", "dt", "data")


def unit_of(name: str) -> str | None:
    units = roles(name) & _UNITS
    return f"{next(iter(units))}s" if len(units) == 1 else None


def unit_of_time_column(name: str) -> str | None:
    """A column that is known to be the time may say more than its unit: `hours post infection`, `h`."""
    if roles(name):
        return unit_of(name)
    named = {"hour" if word in _HOURS else ROLES.get(word) for word in words(name) if not is_shorthand(word)}
    units = _UNITS & named
    return f"{next(iter(units))}s" if len(units) == 1 else None


def counts_minutes(name: str) -> bool:
    """Or seconds."""
    return not _SMALL_UNITS.isdisjoint(words(name))


def is_version(name: str) -> bool:
    """Whether the column says when each row was published."""
    return words(name) in (["as", "of"], ["asof"])


def week_system(name: str) -> str | None:
    text = " ".join(words(name))
    if "mmwr" in text:
        return "mmwr"
    return "iso" if re.search(r"\biso|iso\b", text) else None


def marks_start(name: str) -> bool:
    return bool(_START.search(" ".join(words(name))))


def are_ends(first: str, last: str) -> bool:
    """Whether two names are of one period's first and last days, as `PeriodStart` and `PeriodEnd` are."""
    stems = [[w for w in words(name) if not marks_start(w) and not marks_end(w)] for name in (first, last)]
    return marks_start(first) and marks_end(last) and not marks_start(last) and stems[0] == stems[1]


def marks_end(name: str) -> bool:
    return bool(_END.search(" ".join(words(name))))
