import os
import re
import subprocess
import sys

import no_skips
import pytest
from support import ROOT

TESTS = """import pytest

@pytest.fixture
def absent():
    pytest.skip("no daemon")

@pytest.mark.skipif(True, reason="no program")
def test_marked(): pass
def test_fixture(absent): pass
def test_body(): pytest.skip("no mount")
def test_passes(): pass
"""


def test_this_suite_has_the_plugin(pytestconfig):
    assert pytestconfig.pluginmanager.is_registered(no_skips)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ci", "options", "code", "counts"),
    [
        ("", [], 0, "1 passed, 4 skipped"),
        ("true", ["--continue-on-collection-errors"], 1, "1 failed, 1 passed, 3 errors"),
        ("true", ["-p", "xdist", "-n", "1"], 1, "1 failed, 1 passed, 3 errors"),
    ],
    ids=["at home", "in CI", "in CI with xdist"],
)
def test_in_ci_a_skipped_test_or_module_fails_the_run(tmp_path, ci, options, code, counts):
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('no_library')\n")
    variables = {"CI": ci, "PYTHONPATH": str(ROOT / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "no_skips", *options],
        cwd=tmp_path,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, counts in done.stdout) == (code, True), done.stdout + done.stderr
    if ci:
        named = set(re.findall(r"a skip is a failure.*no[ _](\w+)", done.stdout))
        assert named >= {"daemon", "program", "mount", "library"}
