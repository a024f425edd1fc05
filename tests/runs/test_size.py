"""Long logs and large support files."""

import os
import re
import tracemalloc

import pytest
from hypothesis import given
from hypothesis import strategies as st
from solver import Solver
from support import any_findings, any_trust

import pce_sa
from pce_sa import Command, Pattern
from pce_sa.runs.models import readers

LINES = ["y = 1.5", "y =", "2.25", "", "µ y = 3e2", "END", "noise " * 5]
EXPRESSIONS = [r"y =\s*(\S+)", r"^y = ", r"(\S+)\nEND", r"\Ay", r"(\d)\s*\Z", r"(?s)END.*y = (\d)"]


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    return tmp_path_factory.mktemp("log") / "log"


@pytest.mark.parametrize("expression", EXPRESSIONS)
@given(
    lines=st.lists(st.sampled_from(LINES), min_size=40, max_size=200),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "cp1252", "utf-16"]),
    block=st.integers(40, 200),
)
def test_a_search_in_parts_equals_one_of_the_whole(log, expression, lines, ending, encoding, block):
    log.write_bytes(ending.join(lines).encode(encoding))
    text = "\n".join(lines)
    matches = list(re.finditer(expression, text, re.MULTILINE))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(readers, "BLOCK", block)
        patch.setattr(readers, "OVERLAP", 220 if r"\s*" in expression else 40)
        last, count, before = readers._last_match(expression, log)
    assert count == len(matches)
    if matches:
        assert last[0] == matches[-1][0]
        assert before + last.string.count("\n", 0, last.end()) == text.count(
            "\n", 0, matches[-1].end()
        )


def test_a_long_log_is_not_held_in_memory(tmp_path):
    with open(tmp_path / "log", "wb") as stream:
        stream.write(b"stress = 1.75\n")
        for _ in range(100):
            stream.write((b"residual " + b"0" * 90 + b"\n") * 10_000)
    tracemalloc.start()
    found = Pattern("stress", "log")(tmp_path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (found, peak < 40e6) == (1.75, True)


@pytest.mark.slow
@any_findings
@any_trust
def test_a_failed_run_keeps_no_unchanged_copy_of_a_large_file(tmp_path):
    for name, size in {"mesh": 2_000_000, "restart": 2_000_000, "settings": 10}.items():
        (tmp_path / name).write_bytes(os.urandom(size))
    solver = Solver(tmp_path, "[ $start != 3 ] || { echo >> restart; touch odd; }")
    files = [tmp_path / name for name in ("mesh", "restart", "settings")]

    def study(read):
        model = Command([tmp_path / "solver", "{{a}}", "{{b}}"], files=files, outputs={"y": read})
        inputs = pce_sa.load_study(solver.path).inputs
        return pce_sa.analyze(model, inputs, pce_sa.Sample(8), store=tmp_path / "store")

    assert (
        len(study(lambda at: None if (at / "odd").exists() else Pattern("first")(at)).failed) == 1
    )
    (folder,) = tmp_path.glob("store/folders/*")
    assert [(folder / path.name).exists() for path in files] == [False, True, True]
    mended = study(lambda at: Pattern("first")(at) + 0 * len((at / "mesh").read_bytes()))
    assert (mended.failed, solver.starts) == ([], 8)
