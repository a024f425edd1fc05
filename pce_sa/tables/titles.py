"""Tell the pages of one table from tables that only share a header, by the titles above them."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from pce_sa.errors import InputError, listing

TITLE_LINES = 3
_OF_THE_PAGE = re.compile(
    r"(?i)\b(page|sheet|seite)\s*:?\s*\d+|\d+:\d\d(:\d\d)?|\b\d+[-/]\d+[-/]\d+|\(?cont(inued|\.|'d)\)?"
)


class Titled(Protocol):
    @property
    def titles(self) -> Sequence[str]:
        """The lines above it, from the top."""


T = TypeVar("T", bound=Titled)


def as_title(line: str) -> str:
    """With no page number or date, and T I T L E as TITLE."""
    line = _OF_THE_PAGE.sub("", line).strip(' \t\f,;"*=-:')
    if re.search(r"(?<!\S)([A-Z] ){3}[A-Z](?!\S)", line):
        line = re.sub(r"(?<!\S\S)(?<=\S) (?=\S(?!\S))", "", line)
    return " ".join(line.split())


def digitless(text: str) -> str:
    return re.sub(r"[-+\d.,\sE]*\d", "0", text.strip())


def differences(first: Sequence[str], second: Sequence[str]) -> list[tuple[int, bool]]:
    """For each line that differs, how far above the table it is, and whether only in numbers."""
    pairs = zip(reversed(first or [""]), reversed(second))
    return [(k, digitless(a) == digitless(b)) for k, (a, b) in enumerate(pairs) if a != b]


def shown(tables: Sequence[Titled]) -> list[str]:
    """Each by as many of its last lines as tell it from the others."""
    for lines in range(1, TITLE_LINES + 1):
        titles = [" / ".join(table.titles[-lines:]) for table in tables]
        if len(set(titles)) == len({tuple(table.titles) for table in tables}):
            break
    return titles


def with_title(path: Path, tables: Sequence[T], title: str) -> list[T]:
    """Those with these lines above them; or else with lines that hold them."""
    parts = [re.escape(_squeezed(part)) for part in title.split(" / ")]
    for form in "^{}$", r"{}(?!(?<=\d)\d)":
        found = [
            table
            for table in tables
            if all(
                any(re.search(form.format(part), _squeezed(line)) for line in table.titles)
                for part in parts
            )
        ]
        if found:
            return found
    titles = dict.fromkeys(filter(None, shown(tables)))
    hint = f"Choose from {listing(titles)}" if titles else "Give its number, from 0"
    raise InputError(f"{path} has no table with the title {title!r}. {hint}.")


def several_titles(path: Path, tables: Sequence[Titled]) -> InputError:
    titles = [title or "(no title)" for title in dict.fromkeys(shown(tables))]
    return InputError(
        f"{path} has these columns in several tables: {listing(titles, 8)}. Pick one with table= "
        f"(--table), by its title, as in table={titles[-1]!r}, or by its number from 0."
    )


def _squeezed(text: str) -> str:
    return "".join(text.casefold().split())
