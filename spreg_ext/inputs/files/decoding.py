"""From the bytes of a file, or of its fields, to text."""

import codecs
import re
from collections.abc import Iterable
from pathlib import Path

from ...exceptions import DataWarning, InputError, option, warn
from ..messages import listing

# The mark of UTF-32 starts with that of UTF-16, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [
    *(f"cp{number}" for number in range(1250, 1259)),
    *("cp874", "cp932", "gb18030", "cp949", "cp950", "cp850", "mac_roman"),
]
# Punctuation and the characters in daily use. Korean comes first, to win a tie: its
# syllables all decode as everyday Chinese, but two in five Chinese do not as Korean.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xa8\xb0-\xd7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\xfe]",
}
# Western text has no long runs of accents, and no symbols inside words.
_NOT_WESTERN = re.compile(r"[À-ÿ]{4}|[^\W\d][¡-¬®-³¶¸-¿×÷†‡ˆ‰‹›˜™ƒ‚„]+[^\W\d]|\ufffd")
# Alphabets whose code pages pass for Western, but for letters that are rare there.
# Icelandic and Faroese use those letters, so they come first.
_ALPHABETS = (
    ("cp1252", "áæðéíóöøúýþ"),
    ("cp1250", "ąćęłńóśźż"),
    ("cp1250", "áäčďéěíĺľňóôŕřšťúůýž"),
    ("cp1254", "âçğıİîöşûü"),
)
_RARE_IN_THE_WEST = re.compile("[ðýþÝÞ³¹£ŒŸ][a-z]|[A-Za-z][ðýþ³¹Ÿ]")
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19]")


def read_text(file: Path, encoding: str | None = None, *, quiet: bool = False) -> str:
    """The text of a file, with ``\\n`` at the ends of lines.

    A code page can only be guessed, which warns unless `quiet` is set.
    """
    raw = file.read_bytes()
    if encoding is not None:
        require_encoding(encoding)
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_unicode(raw)
    used = known or _guess_code_page(raw)
    try:
        text = raw.decode(used)
    except UnicodeDecodeError as error:
        # Zero bytes alone suggested UTF-16, and most binary formats have those.
        if used.startswith("utf-16") and not (marked or encoding):
            raise _not_text(file) from None
        line = raw[: error.start].decode(used, "replace").count("\n") + 1
        raise InputError(
            f"{file.name} is not {used} text: line {line} holds the bytes "
            f"{raw[error.start : error.end]!r}. Name the right one with "
            f"{option('encoding=')}, or save the file as UTF-8."
        ) from None
    text = text.replace("\ufeff", "").replace("\x00", "").rstrip("\x1a")
    if _CONTROL.search(text):
        raise _not_text(file)
    text = re.sub(r"\r\r*\n?", "\n", text)  # a literal start is much quicker to find
    if not (known or quiet):
        for number, row in enumerate(text.split("\n"), 1):
            if not row.isascii():
                value = next(c for c in re.split(r'[,;\t|"]', row) if not c.isascii())
                _warn_of_guess(file.name, used, f"{value!r} on line {number}")
                break
    return text


def require_encoding(encoding: str) -> None:
    """Refuse a name that is not a text encoding."""
    try:
        "a".encode(encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{option('encoding')} must be a name such as 'utf-8' or 'cp1252'; got "
            f"{encoding!r}."
        ) from None


def named_code_page(label: str) -> str | None:
    """The encoding that a .cpg file means, as ArcGIS and others spell it, if any."""
    number = re.fullmatch(
        r"(?:ansi|oem|cp|windows)? ?([0-9]+)", label.lower().replace("-", "")
    )
    name = re.sub(r"^cp(8859|2859)", "iso8859-", f"cp{number[1]}") if number else label
    try:
        require_encoding(name)
    except InputError:
        return None
    # On Windows, Python takes these for the code pages of the machine that reads.
    return None if name.lower() in ("ansi", "oem") else codecs.lookup(name).name


def decoded(
    texts: Iterable[str], encoding: str | None, name: str, *, usual: str = ""
) -> dict[str, str]:
    """What texts say that a library read as Latin-1, which keeps every byte.

    Only those that change are listed. Without an `encoding` it is UTF-8 if that fits,
    or else a guess, which warns unless it is the format's `usual` one.
    """
    raw = {text: text.encode("latin-1") for text in texts if not text.isascii()}
    # Text in a code page is seldom valid UTF-8 by chance.
    valid = sum(
        "\ufffd" not in value.decode("utf-8", "replace") for value in raw.values()
    )
    known = encoding or ("utf-8" if valid >= 0.75 * len(raw) else None)
    used = known or _guess_code_page(b"\n".join(raw.values()))
    meant = {text: value.decode(used, "replace") for text, value in raw.items()}
    # A field of fixed width may end within a character. The wrong encoding spoils more.
    broken = [text for text in meant.values() if "\ufffd" in text]
    if 2 * len(broken) > len(meant):
        raise InputError(
            f"The text in {name} is not {used}, which gives {broken[0][:40]!r}. Name "
            f"the right encoding with {option('encoding=')}, such as 'cp1252'."
        )
    if broken:
        warn(
            f"{name} has bytes that are not {used} in {listing(broken, 3)}.",
            DataWarning,
        )
    if not known and used != usual:
        _warn_of_guess(name, used, repr(next(iter(meant.values()))[:40]))
    return meant


def _guess_code_page(raw: bytes) -> str:
    """The likeliest code page of bytes that are not Unicode."""
    western = raw.decode("cp1252", "replace")
    if _RARE_IN_THE_WEST.search(western):
        for page, alphabet in _ALPHABETS:
            used = set(filter(str.isalpha, set(raw.decode(page, "replace"))))
            used = {letter for letter in used if not letter.isascii()}
            if len(used) > 3 and used <= {*alphabet, *alphabet.upper()}:
                return page
    # Detectors are unreliable on a few place names, where Western is the best bet.
    if not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    cells = re.split(rb"[\r\n,;\t]", raw)
    words = b" ".join(cell for cell in cells if not cell.isascii())
    best = from_bytes(words, cp_isolation=_CODE_PAGES).best()
    guess = best.encoding if best else "latin-1"
    # Any of these code pages decodes the others' text, but into rare characters.
    shares = {page: _everyday_share(words, page) for page in _EVERYDAY}
    likeliest = max(shares, key=shares.__getitem__)
    is_eastern = guess in _EVERYDAY or not best
    is_clear = (
        shares[likeliest] > 0.9 and len(re.findall(rb"[\x80-\xff]{4}", words)) > 2
    )
    return likeliest if (is_eastern and shares[likeliest] > 0.5) or is_clear else guess


def _everyday_share(raw: bytes, code_page: str) -> float:
    try:
        text = raw.decode(code_page)
    except UnicodeDecodeError:
        return 0
    codes = [c.encode(code_page, "replace") for c in set(text) if not c.isascii()]
    usual = [code for code in codes if re.fullmatch(_EVERYDAY[code_page], code)]
    return len(usual) / max(len(codes), 1)


def _warn_of_guess(name: str, code_page: str, example: str) -> None:
    """Show what a guessed code page gives, so that the user can judge it."""
    warn(
        f"{name} is not UTF-8 and does not name its code page. It was read as "
        f"{code_page}, which gives {example}. If that is right, pass "
        f"{option('encoding', code_page)}; if not, name another.",
        DataWarning,
    )


def _not_text(file: Path) -> InputError:
    return InputError(
        f"{file.name} is not a text file, nor in another format that is read. Save it "
        "as CSV or xlsx, or as a GeoPackage if it is a map."
    )


def _unmarked_unicode(raw: bytes) -> str | None:
    start = raw[:4096]
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    # UTF-8 with a damaged byte is still UTF-8: a code page would garble the rest.
    text = raw.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return "utf-8" if 2 * text.count("\ufffd") <= beyond_ascii else None
