"""Text as people and programs really write it: encodings and numbers."""

import re
import unicodedata
from pathlib import Path

from pce_sa.errors import InputError
from pce_sa.read_files import note_read

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # of a cell in a spreadsheet
NUMBER = r"[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eEdD][-+]?\d+)?|(?i:nan|inf(?:inity)?)\b)"
LEADER = r"\.{2,}|(?:\. ){2,}|[-_]{3,}(?=\s)"  # that lead the eye from a label to its number
# Fortran drops the letter when the exponent has three digits: 1.0-100.
_BARE_EXPONENT = re.compile(r"^([-+]?\d*\.\d+)([-+]\d{3})$")
_WHOLE_NUMBER = re.compile(NUMBER, re.ASCII)
WIDE_ENCODINGS = ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be")
# A few letters among numbers cannot tell one code page from another, so others must be named.
CODE_PAGE = "cp1252"


def encoding_of(data: bytes) -> str:
    import chardet

    known = ("utf-8", "utf-8-sig", *WIDE_ENCODINGS, CODE_PAGE)
    guess = chardet.detect(
        data, max_bytes=len(data) + 1, compat_names=False, include_encodings=known
    )
    return guess["encoding"] or "utf-8"  # None is for many control characters, as in a log


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text with "\\n" line ends."""
    text = data.decode(encoding) if encoding else data.decode(encoding_of(data), "replace")
    text = text.replace("\ufeff", "").rstrip("\x1a\x00")
    return unicodedata.normalize("NFC", re.sub(r"\r+\n?", "\n", text) if "\r" in text else text)


def read_bytes(path: Path, most: int, what: str) -> bytes:
    """Of a user's file, which no write replaces from then on."""
    note_read(path)
    try:
        with open(path, "rb") as stream:
            data = b"" if path.stat().st_size > most else stream.read(most + 1)
        if len(data) > most or path.stat().st_size > most:
            raise InputError(f"{path} is over {most / 10**6:g} MB, the limit for {what}.")
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}); check the path.") from error
    return data


def read_text(path: Path, data: bytes, encoding: str | None = None) -> str:
    try:
        text = decode(data, encoding)
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{path} cannot be read as {encoding!r} ({error}); check the encoding."
        ) from None
    if "\x00" in text:
        raise InputError(f"{path} is not a text file; save it as CSV or xlsx.")
    return text


def parse_number(text: str) -> float | None:
    """A number with a decimal point, in C's or Fortran's spelling; None for anything else."""
    text = _BARE_EXPONENT.sub(r"\1e\2", text.strip())
    if not _WHOLE_NUMBER.fullmatch(text):
        return None
    return float(text.replace("D", "e").replace("d", "e"))
