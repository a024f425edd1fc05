"""Windows starts a batch file through cmd.exe, which reads its arguments as commands."""

import os
import re
from collections.abc import Sequence

from pce_sa.errors import InputError

# Quotes do not keep cmd.exe from acting on these.
_UNQUOTABLE = re.compile(r'["%\r\n\0]')


def is_batch_file(program: str) -> bool:
    return program.rstrip(". ").lower().endswith((".bat", ".cmd"))


def batch_command_line(words: Sequence[str]) -> str:
    """Runs the batch file `words[0]` with every other word as plain text."""
    quoted = []
    for word in words:
        if found := _UNQUOTABLE.search(word):
            raise InputError(
                f"{words[0]} is a batch file, and cmd.exe would act on the {found[0]!r} in "
                f"{word!r}. Put that text in a template instead of an argument."
            )
        # Backslashes before a closing quote are doubled for the program behind the batch file.
        plain = re.fullmatch(r"[\w.:/\\=+-]+", word)
        quoted.append(word if plain else '"' + re.sub(r"(\\+)$", r"\1\1", word) + '"')
    shell = os.environ.get("COMSPEC", "cmd.exe")
    return f'"{shell}" /d /v:off /s /c "{" ".join(quoted)}"'
