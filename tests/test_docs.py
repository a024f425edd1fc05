"""Runs the code in the README, the manual and the docstrings, and checks what it prints.

A page has a folder of its own, and its Python blocks run in order and share their names. A block
whose first line is `# file: name` is written to that file. In shell blocks, the `pce-sa` lines are
run. A `text` block is what the block before it printed last.
"""

import doctest
import inspect
import re
import shlex
from functools import cached_property

import numpy as np
import pytest
from matplotlib import pyplot
from printed import agrees, compare
from released import INTERNAL
from support import ROOT, command_line

import pce_sa
from pce_sa.files import study_file, study_inputs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = ROOT / "docs/api.md"


def blocks(page):
    """Less those that tests/test_examples.py compares."""
    text = re.sub(r"<!-- printed by \S+ -->\s+```text", "```none", page.read_text())
    found = re.findall(r"^```(\S+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    used = "python", "sh", "toml", "text"
    return [(kind, code) for kind, code in found if kind in used or code.startswith("# file: ")]


def run_page(page, folder, capsys):
    names, printed = {"__name__": "__main__"}, ""
    for language, code in blocks(page):
        if named := re.match(r"# file: (\S+)\n", code):
            (folder / named[1]).write_text(code[named.end() :])
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            printed = capsys.readouterr().out
        elif language == "text":
            compare(page, code, printed)
        else:
            assert language == "sh", "a TOML block needs a file name, so that it is used"
            for line in re.findall(r"^pce-sa (.*)", code, re.MULTILINE):
                done = command_line(*shlex.split(line, comments=True), cwd=folder)
                assert "Warning" not in done.stderr
                printed = done.stdout
    pyplot.close("all")
    return names


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p) and p != API], ids=lambda p: p.name)
def test_the_code_runs_and_prints_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page(page, tmp_path, capsys)


def test_the_comparison_allows_only_rounding():
    shown = "40 runs: x1 has 0.6221 [0.62, 0.63], good to 2e-05."
    assert agrees(shown, "40 runs:\n x1 has  0.622 [0.61, 0.63], good to 3e-05.")
    for old, new in ("40", "41"), ("x1", "x2"), ("0.6221", "0.66"), ("-05", "-03"), ("good", "bad"):
        assert not agrees(shown, shown.replace(old, new))
    shown = "from 1.05e-5, good to 10%"
    assert agrees(shown, "from 1.02e-5, good to 12%", adaptive=True)
    for old, new in ("1.05", "1.15"), ("10%", "15%"):
        assert not agrees(shown, shown.replace(old, new), adaptive=True)


def documented():
    """Every public function, class, method and property, by name."""
    found = {f"models.{name}": getattr(pce_sa.models, name) for name in pce_sa.models.__all__}
    found |= {name: own for name in pce_sa.__all__ if callable(own := getattr(pce_sa, name))}
    for label, owner in list(found.items()):
        for name in dir(owner) if inspect.isclass(owner) else ():
            member = inspect.getattr_static(owner, name)
            is_ours = inspect.isfunction(member) or isinstance(
                member, property | cached_property | classmethod
            )
            if is_ours and name[0] != "_" and not {name, f"{label}.{name}"} & INTERNAL:
                found[f"{label}.{name}"] = getattr(owner, name)
    return found


def test_every_public_name_has_an_example_and_says_what_it_takes():
    lacking = []
    for name, member in documented().items():
        text = inspect.cleandoc(member.__doc__ or "")
        listed = re.findall(r"[^\s,*]+", " ".join(re.findall(r"^[\w*, ]+(?=\n    )", text, re.M)))
        is_made_for_users = name in ("Result", "Explorer") or "Attributes\n" in text
        takes = (
            callable(member) and not name.endswith(("Error", "Warning")) and not is_made_for_users
        )
        wanted = set(inspect.signature(member).parameters if takes else ()) - {"self"}
        lacking += [f"{name}({own})" for own in wanted - set(listed)]
        lacking += [name] * ("Examples\n--------\n>>> " not in text)
    assert lacking == []


@pytest.mark.slow
def test_the_docstrings_examples_print_what_they_show(tmp_path, monkeypatch, capsys):
    for extra in "bokeh", "meshio", "xarray":
        pytest.importorskip(extra)
    monkeypatch.chdir(tmp_path)
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    with np.printoptions():
        names = run_page(API, tmp_path, capsys)
        for text, name in {own.__doc__: name for name, own in documented().items()}.items():
            runner.run(parser.get_doctest(text, dict(names), name, None, 0))
            pyplot.close("all")
    assert runner.failures == 0 < runner.tries, capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_references_name_everything_public():
    api, study = ((ROOT / "docs" / name).read_text() for name in ("api.md", "study-file.md"))
    pages = "".join(page.read_text() for page in (ROOT / "docs/reference").glob("*.rst"))
    for name in set(pce_sa.__all__) - {"__version__"}:
        assert f"`{name}`" in api and re.search(rf":: (pce_sa\.)?{name}\n", pages), name
    keys = [
        key
        for name, section in vars(study_file).items()
        if name.endswith(("Section", "StudyFile"))
        for key in section.model_fields
    ]
    assert [
        key for key in [*keys, *study_inputs.FORMS] if not re.search(rf"[`\[]{key}\b", study)
    ] == []
