"""A real program that notes each of its starts, and a study file around it."""

from collections import Counter

from support import Python, wait_for

SCRIPT = """#!/bin/sh
here={folder}
echo "$1 $2" >> $here/starts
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


class Solver:
    def __init__(self, folder, before=""):
        self.folder, self.path = folder, folder / "study.toml"
        folder.mkdir(exist_ok=True)
        (folder / "solver").write_text(SCRIPT.format(folder=folder, before=before))
        (folder / "solver").chmod(0o755)
        self.study()

    def study(self, outputs='y.pattern = "first"', design="order = 3", model="", top="", upper=2):
        self.path.write_text(STUDY.format(**locals()))
        return self.path

    def lines(self, name):
        path = self.folder / name
        return path.read_text().splitlines() if path.exists() else []

    @property
    def starts(self):
        return len(self.lines("starts"))

    @property
    def repeated(self):
        return [point for point, count in Counter(self.lines("starts")).items() if count > 1]

    def coordinator(self, *arguments, starts):
        """`pce-sa run`, once the solver has been started so often."""
        process = Python("-m", "pce_sa", "run", "study.toml", *arguments, cwd=self.folder)
        wait_for(lambda: self.starts >= starts)
        return process
