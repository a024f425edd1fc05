"""A real program that notes each of its starts, and a study file around it."""

import os
import signal
from collections import Counter

from numpy.testing import assert_allclose
from support import Python, wait_for

import pce_sa
from pce_sa.runs.jobs.launcher import Launcher

SCRIPT = """#!/bin/sh
here={folder}
echo "$1 $2" >> $here/starts
# Its own line, since another run may have added one already.
start=$(awk -v own="$1 $2" '$0 == own {{ line = NR }} END {{ print line }}' $here/starts)
{before}
awk -v a="$1" -v b="$2" 'BEGIN {{
    printf "first %.17g\\nsecond %.17g\\n", a + 2 * b, 3 * a + b
    printf "%.17g %.17g\\n", a - b, a * b > "named.txt"
    printf "%.17g\\n", 2 * a + b > "other.txt"
}}'
echo "$1 $2" >> $here/ends
"""
STUDY = """version = 1
inputs.a = {{ distribution = "uniform", lower = 1, upper = {upper} }}
inputs.b = {{ distribution = "uniform", lower = 1, upper = 2 }}
design = {{ {design} }}
{top}
[model]
command = ["./solver", "{{{{ a }}}}", "{{{{ b }}}}"]
{model}
[outputs]
{outputs}
"""


def held_from(start):
    """Shell lines: from that start on, a run waits for the file `go`."""
    wait = "until [ -e $here/go ]; do sleep 0.05; done"
    return f"[ $start -lt {start} ] || {wait}"


class Solver:
    def __init__(self, folder, before="", notes=None):
        """Its starts are noted in the folder `notes`, for a study that is to be moved."""
        self.folder, self.path, self.notes = folder, folder / "study.toml", notes or folder
        folder.mkdir(exist_ok=True)
        (folder / "solver").write_text(SCRIPT.format(folder=self.notes, before=before))
        (folder / "solver").chmod(0o755)
        self.study()

    def study(self, outputs='y.pattern = "first"', design="order = 3", model="", top="", upper=2):
        self.path.write_text(STUDY.format(**locals()))
        return self.path

    def lines(self, name):
        path = self.notes / name
        return path.read_text().splitlines() if path.exists() else []

    @property
    def starts(self):
        return len(self.lines("starts"))

    @property
    def repeated(self):
        return [point for point, count in Counter(self.lines("starts")).items() if count > 1]

    def go(self):
        (self.notes / "go").touch()

    def go_once_awaited(self, monkeypatch):
        """Once a study in this process is waiting for a job."""
        pause = Launcher.pause

        def noticed(launcher, seconds):
            if seconds:
                self.go()
            pause(launcher, seconds)

        monkeypatch.setattr(Launcher, "pause", noticed)

    def killed(self, *arguments, starts):
        process = self.coordinator(*arguments, starts=starts)
        os.kill(process.pid, signal.SIGKILL)
        process.wait()

    def resumed(self, folder=None, **options):
        """Run the study to its end, and check each run's value."""
        result = pce_sa.load_study((folder or self.folder) / "study.toml").run(**options)
        table = result.table()
        assert result.failed == []
        assert_allclose(table.y, table.a + 2 * table.b, rtol=1e-12)
        return result

    def coordinator(self, *arguments, starts):
        """`pce-sa run`, once the solver has been started so often."""
        process = Python("-m", "pce_sa", "run", "study.toml", *arguments, cwd=self.folder)
        wait_for(lambda: self.starts >= starts)
        return process
