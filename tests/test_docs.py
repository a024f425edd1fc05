"""Runs the code in the README and the manual, each page in a folder of its own.

Python blocks run in order and share their names. A block whose first line is `# file: name` is
written to that file. In shell blocks, the `pce-sa` lines are run.
"""

import re
import shlex

import pytest
from matplotlib import pyplot
from support import ROOT, command_line

import pce_sa
from pce_sa.files import study_file, study_inputs

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(
        r"^```(python|sh|toml)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
def test_the_code_runs_without_a_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in blocks(page):
        if named := re.match(r"# file: (\S+)", code):
            (tmp_path / named[1]).write_text(code)
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            assert language == "sh", "a TOML block needs a file name, so that it is used"
            for line in re.findall(r"^pce-sa (.*)", code, re.MULTILINE):
                assert (
                    "Warning"
                    not in command_line(*shlex.split(line, comments=True), cwd=tmp_path).stderr
                )
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_references_name_everything_public():
    api, study = ((ROOT / "docs" / name).read_text() for name in ("api.md", "study-file.md"))
    public = [
        *pce_sa.__all__,
        *(
            name
            for cls in (pce_sa.Result, pce_sa.Campaign, pce_sa.Study, pce_sa.Comparison)
            for name in vars(cls)
        ),
    ]
    assert [
        name for name in public if name[0] != "_" and not re.search(rf"[`.]{name}\b", api)
    ] == []
    keys = [
        key
        for name, section in vars(study_file).items()
        if name.endswith(("Section", "StudyFile"))
        for key in section.model_fields
    ]
    assert [
        key for key in [*keys, *study_inputs.FORMS] if not re.search(rf"[`\[]{key}\b", study)
    ] == []
