"""A verdict is data, and `report/` alone has its words."""

import io
import re
import sys
import threading

from support import PATIENCE, ROOT

from pce_sa.report import statements
from pce_sa.runs import progress
from pce_sa.trust.statements import Doubt, Grounds, Step


def test_every_kind_has_words_and_is_used():
    kinds = {*Doubt, *Step, *Grounds} - {Doubt.SAVED, Step.SAVED}
    assert set(statements._WORDS) == kinds
    sources = (p for p in (ROOT / "pce_sa").rglob("*.py") if p.name != "statements.py")
    used = set(
        re.findall(r"\b(?:Doubt|Step|Grounds)\.\w+", "".join(p.read_text() for p in sources))
    )
    assert set(map(str, kinds)) <= used


def test_long_work_says_what_it_is_and_only_the_outermost_speaks(monkeypatch):
    spoke = threading.Event()

    class Terminal(io.StringIO):
        def isatty(self):
            return True

        def write(self, text):
            count = super().write(text)
            if "Outer work" in text:
                spoke.set()
            return count

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.working("Outer work"), progress.working("Inner work"):
        assert spoke.wait(PATIENCE)
    assert "Inner work" not in terminal.getvalue()
