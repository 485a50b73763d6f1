"""Bytes to text, however the file was saved."""

import codecs
import re
import unicodedata
from contextlib import suppress

from kermack.support.errors import InputError
from kermack.support.threads import IMPORTING

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What Windows saves in, the commonest first. Rarer code pages would only make the guess worse.
CODE_PAGES = "cp1252 cp1250 cp1251 cp932 gb18030 cp949 cp950 cp1253 cp1256 cp874".split()  # noqa: SIM905
# Where each East Asian code page keeps its everyday characters: first bytes, and the least second byte.
EVERYDAY = {
    "cp932": (0x81, 0x98, 0x40),
    "gb18030": (0xB0, 0xD7, 0xA1),
    "cp949": (0xB0, 0xC8, 0xA1),
    "cp950": (0xA4, 0xC6, 0x40),
}
SAMPLE = 1 << 16
NOT_FOR_FILES = ("idna", "punycode", "unicode-escape", "raw-unicode-escape", "undefined")

_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]")
_STRAY = re.compile("[\udc80-\udcff]")
_ODD_STRETCH = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][^\n\r]{0,200}")


def decode(content: bytes) -> str:
    """The text, with Unix line ends, composed accents and no byte-order mark."""
    return unicodedata.normalize("NFC", as_utf8(content)[0].decode())


def codec_name(name: str) -> str:
    """Python's name for the encoding that a user has named."""
    with suppress(LookupError, ValueError):
        codec = codecs.lookup(re.sub(r"(?i)^(windows|ms)[-_ ]?(?=\d)", "cp", name.strip())).name
        if codec not in NOT_FOR_FILES and "a".encode(codec):
            return codec
    raise InputError(
        f"--encoding {name[:40]!r} is not known; give one such as utf-8, cp1252, cp1251, cp949, shift_jis "
        "or gb18030"
    )


def as_utf8(content: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """The text as UTF-8 with Unix line ends, and its encoding's name if that had to be guessed.

    `encoding` is for a file that is not plainly Unicode. A file that is UTF-8 already is not copied, which
    matters to the time that a large one takes.
    """
    guess, head = None, content[:SAMPLE]
    if wide := _wide_encoding(head):
        try:
            content = content.decode(wide).encode()
        except UnicodeError:
            raise InputError(f"the {wide.upper()} text is damaged or cut short; save it again") from None
    elif encoding and not _is_plainly_utf8(content):
        content = _transcoded(content, encoding)
    elif len(_CONTROL.findall(head)) > max(2, len(head) // 50):
        raise InputError("this is not a text file; save it as UTF-8 text")
    elif (start := _first_invalid(content)) is not None:
        text, guess = _legacy(content, start)
        content = text.encode()
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    for filler in (b"\0", b"\x1a", codecs.BOM_UTF8):
        if filler[:1] in content:
            content = content.replace(filler, b"")
    return content, guess


def _is_plainly_utf8(content: bytes) -> bool:
    """A few letters of another encoding can be valid UTF-8 by chance; more cannot."""
    if content.isascii() or _first_invalid(content) is not None:
        return False
    return content.startswith(codecs.BOM_UTF8) or len(content) - len(content.decode()) > 3


def _transcoded(content: bytes, encoding: str) -> bytes:
    try:
        return content.decode(encoding).encode()
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"line {line} is not {encoding} text; give another --encoding, or leave it out"
        ) from None


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:2000:2], head[1:2000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return encoding
    return None


def _first_invalid(content: bytes) -> int | None:
    """The start of the first block that is not UTF-8."""
    if content.isascii():
        return None
    decoder = codecs.getincrementaldecoder("utf-8")()
    for start in range(0, len(content), SAMPLE):
        try:
            decoder.decode(content[start : start + SAMPLE], start + SAMPLE >= len(content))
        except UnicodeDecodeError:
            return start
    return None


def _legacy(content: bytes, start: int) -> tuple[str, str]:
    start = content.rfind(b"\n", 0, start) + 1
    lines = content[start : start + 8 * SAMPLE].splitlines()
    sample = b"\n".join(dict.fromkeys(found[0] for line in lines if (found := _ODD_STRETCH.search(line))))[
        :SAMPLE
    ]
    odd = (content[:start][-SAMPLE:] + sample).decode("utf-8", "surrogateescape")
    if sum(not letter.isascii() for letter in odd) < 3 * len(_STRAY.findall(odd)):
        page = _code_page(sample)
        return content.decode(page, "replace"), page
    # UTF-8 that was edited in something older.
    text = content.decode("utf-8", "surrogateescape")
    return _STRAY.sub(lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text), "cp1252"


def _code_page(sample: bytes) -> str:
    """The code page in which the text beyond ASCII reads most like words.

    Statistics of letters need pages of prose, and a table may have one accent; so they only break ties.
    """
    scores = {}
    for page in CODE_PAGES:
        lines = []
        with suppress(UnicodeDecodeError):
            lines = [codecs.getincrementaldecoder(page)().decode(line) for line in sample.split(b"\n")]
        words = re.split(r"[\x00-@\[-`{-\x7f\xa0\u3000]+", "\n".join(lines))
        if odd := {word for word in words if not word.isascii()}:
            scores[page] = sum(_plausible(word, page) for word in odd) / len(odd)
    best = [page for page, score in scores.items() if score == max(scores.values())] or CODE_PAGES
    if {"gb18030", "cp949"} <= set(best) and _is_korean(sample):
        best.remove("gb18030")
    if len(best) > 1 and len(sample) > 2000 and best[0] != CODE_PAGES[0]:
        with IMPORTING:
            from charset_normalizer import from_bytes

        match = from_bytes(sample, cp_isolation=best).best()
        return match.encoding if match else best[0]
    return best[0]


def _is_korean(sample: bytes) -> bool:
    """Korean shares its bytes with three fifths of everyday Chinese. Chinese that is read as Korean has
    Hanja among its syllables, and far more of the tense first consonants and rare last ones."""
    letters = {
        letter for letter in sample.decode("cp949", "ignore") if letter.isalpha() and not letter.isascii()
    }
    syllables = [ord(letter) - 0xAC00 for letter in letters if "가" <= letter <= "힣"]
    usual = sum(
        code // 588 not in (1, 4, 8, 10, 13) and code % 28 in (0, 1, 4, 8, 16, 17, 21) for code in syllables
    )
    return len(syllables) > max(0.95 * len(letters), 1) and usual >= 0.75 * len(syllables)


def _plausible(word: str, page: str) -> bool:
    """Whether a person could have written the word."""
    letters = re.sub("[’–·×÷]", "", word.strip("°ºªµ€£§©®±×–—‘’“”«»…²³（）、。"))
    if not letters.isalpha():
        return not letters
    scripts = {re.split("[ -]", unicodedata.name(letter, "?"))[0] for letter in letters}
    if page in EVERYDAY and scripts <= {"CJK", "HIRAGANA", "KATAKANA", "HANGUL"}:
        low, high, least = EVERYDAY[page]
        codes = [letter.encode(page) for letter in letters]
        if page == "gb18030" and len(codes) > 3 and all(code[0] <= EVERYDAY["cp949"][1] for code in codes):
            return False  # more likely Korean, which shares the lower part of the range
        return sum(low <= code[0] <= high and code[-1] >= least for code in codes) > 0.7 * len(codes)
    cased = letters.isupper() or letters[1:] == letters[1:].lower() or letters[0].isascii()
    if scripts == {"LATIN"}:
        return cased and (len(letters) == 1 or any(letter.isascii() for letter in letters))
    return cased and len(scripts) == 1 and scripts != {"HALFWIDTH"}
