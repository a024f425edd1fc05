"""Run the benchmarks, and write their tables into docs/benchmarks.md and the README.

With no names, it runs the parts whose code has changed since they were written. Timed parts need
an idle machine. The exit status is 1 if a part is out of date, or has just missed a target.
"""

import argparse
import importlib
import json
import os
import platform
import re
import sys
import textwrap
import time
import warnings
from collections import defaultdict
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import harness
from harness import AIMING, FAILURE, HERE, ONE_THREAD, SHOWING, code_digest, in_python

PAGE, README = HERE.parent / "docs/benchmarks.md", HERE.parent / "README.md"
MEASURED = HERE / "measured.json"  # for each part, the code that it measured and its headlines
LIBRARIES = ("numpy", "OpenTURNS", "scikit-learn", "chaospy", "SALib", "PyVBMC")


class Part(NamedTuple):
    function: str
    rooms: tuple[str, ...] = ()  # what it measures of `SHOWING` and `FAILURE`
    is_timed: bool = False
    needs_tables: bool = False


PARTS = {
    "engineering": Part("accuracy.engineering"),
    "intervals": Part("intervals.on_the_zoo"),
    "test-functions": Part("accuracy.test_functions"),
    "smooth": Part("accuracy.smooth"),
    "rough": Part("accuracy.rough"),
    "grids": Part("grids.on_the_zoo"),
    "grid-curves": Part("grids.curves"),
    "variants": Part("intervals.on_its_variants"),
    "simulators": Part("intervals.on_simulators"),
    "tables": Part("published_tables.predictions", needs_tables=True),
    "series": Part("transients.series_table"),
    "noise": Part("noise.stochastic"),
    "failure-published": Part("failure.published", FAILURE),
    "failure": Part("failure.on_the_zoo", FAILURE),
    "curved-modes": Part("failure.curved_modes", FAILURE),
    "mixed": Part("mixed.studies", FAILURE),
    "posteriors": Part("posteriors.on_series", AIMING),
    "plate-impacts": Part("posteriors.plate_impacts", needs_tables=True),
    "random-fields": Part("random_fields.functionals"),
    "meshes": Part("meshes.two_meshes"),
    "mesh-files": Part("mesh_files.reading", is_timed=True),
    "stopping": Part("stopping.at_a_tolerance"),
    "workers": Part("workers.errors"),
    "roles": Part("roles.made_up"),
    "roles-published": Part("roles.published", needs_tables=True),
    "constants": Part("constants.of_regression"),
    "grid-constants": Part("constants.of_grids"),
    "narrowing": Part("live_page.narrowing", ("explore/",)),
    "pictures": Part("pictures.draw", ("explore/", "report/")),
    "kills": Part("kills.survival", ("cli/",), is_timed=True),
    "worker-time": Part("workers.times", is_timed=True),
    "speed": Part("speed.beside_peers", is_timed=True),
    "own-time": Part("own_time.tasks", ("cli/", "report/", *FAILURE), is_timed=True),
    "page-time": Part("live_page.moves", SHOWING, is_timed=True),
}
HEADLINES = """\
The error of the indices is this many times smaller than a peer's at the same number of runs. We choose
our points and the peers get Sobol' points; in brackets, we get theirs.

| problems | OpenTURNS' LARS | Gaussian process that may take logarithms |
|---|---|---|
| {zoo_count} fresh engineering-like models | {zoo_openturns} | {zoo_logarithms} |
| {functions_count} test functions, two of which shaped the method | {functions_openturns} | {functions_logarithms} |

- On the fresh models, {held} of the 95% intervals hold. {trusted} results are trusted, and none of those is off by more than {worst_trusted}.
- On {grid_count} fresh models, a regression on a sparse grid's own runs has an error {grid_gain_2} times smaller than its projection at level 2, and {grid_gain_3} times at level 3.
- On five published tables of runs, that Gaussian process has {tables} times our squared error.
- On fresh models, a probability of 1e-3 is off by a factor of {failure_3} on average, and one of 1e-5 by {failure_5} (AK-MCS: {ak_mcs_3} and {ak_mcs_5}).
- Where one output is the worst of several curved ways of failing, the probability is off by a factor of {modes_factor}, and {modes_hidden} trusted intervals miss it. [Return each way](docs/failure.md#what-can-fail), and {modes_returned} do.
- On 200 fresh studies that mix caps, rounding, noise, failed runs, repeated rows, dependence and few records, the intervals hold for {mixed_indices} of the indices, {mixed_predictions} of the predictions and {mixed_probability} of the probabilities.
- On six fresh series, a posterior from 100 runs is within {posterior} of its sd (PyVBMC: {vbmc}).
"""  # noqa: E501


def measure(name, tables):
    """In this process. The last line that it prints is its answer."""
    warnings.simplefilter("ignore")
    module, function = PARTS[name].function.split(".")
    getattr(importlib.import_module(module), function)(*[tables] * PARTS[name].needs_tables)
    short = [f"**Short of its target:** {'; '.join(harness.missed)}."] * bool(harness.missed)
    texts = [own if own.startswith("|") else wrapped(own) for own in [*harness.paragraphs, *short]]
    print("\n" + json.dumps(["\n\n".join(texts), harness.figures, bool(short)]))


def wrapped(text):
    return textwrap.fill(text, 100, break_long_words=False, break_on_hyphens=False)


def write(path, name, text):
    marks = f"<!-- {name} -->", f"<!-- end of {name} -->"
    before, _, after = re.split("|".join(marks), path.read_text("utf-8"))
    path.write_text(f"{before}{marks[0]}\n\n{text.strip()}\n\n{marks[1]}{after}", "utf-8")


def measured():
    return json.loads(MEASURED.read_text())


def out_of_date():
    done = measured()
    return [n for n, p in PARTS.items() if done.get(n, {}).get("code") != code_digest(p.rooms)]


def setting():
    """This machine, and the versions that a figure may depend on."""
    cpu = Path("/proc/cpuinfo")
    named = re.findall(r"model name\s*: (.*)", cpu.read_text()) if cpu.exists() else []
    processor = re.sub(r"\((R|TM)\)| Processor", "", [*named, platform.machine()][0])
    versions = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"{os.cpu_count()} cores ({processor}) under {platform.system()}, "
        f"with Python {platform.python_version()}, {versions}"
    )


def settings():
    """The commonest one, then the others with their parts."""
    parts = defaultdict(list)
    for name, record in measured().items():
        parts[record["with"]].append(f"`{name}`")
    usual, *others = sorted(parts, key=lambda own: -len(parts[own]))
    lines = [f"These parts ran on {own}: {', '.join(parts[own])}." for own in others]
    return "\n\n".join(map(wrapped, [f"The figures were measured on {usual}.", *lines]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--check", action="store_true", help="only list those that are out of date")
    parser.add_argument("--tables", type=Path, help="the folder of the published tables of runs")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}")
    if given.here:
        return measure(given.names[0], given.tables)
    missed, names = False, [] if given.check else given.names or out_of_date()
    machine = names and setting()  # a missing peer is told before hours are spent
    for name in names:
        part, start = PARTS[name], time.monotonic()
        if part.needs_tables and not given.tables:
            print(f"{name} needs --tables; docs/benchmarks.md says where they are published.")
            continue
        command = [__file__, name, "--here", *[f"--tables={given.tables}"] * part.needs_tables]
        said = in_python(*command, environment={} if part.is_timed else ONE_THREAD)
        text, figures, short = json.loads(said.splitlines()[-1])
        print(f"## {name}, {time.monotonic() - start:.0f} s\n\n{text}\n", flush=True)
        if text:
            write(PAGE, name, text)
        record = {"code": code_digest(part.rooms), "with": machine, **figures}
        text = json.dumps(measured() | {name: record}, indent=1, sort_keys=True)
        MEASURED.write_text(text + "\n")
        write(PAGE, "setting", settings())
        missed = missed or short
    every = {key: value for own in measured().values() for key, value in own.items()}
    if not given.check and set(re.findall(r"{(\w+)}", HEADLINES)) <= every.keys():
        write(README, "figures", HEADLINES.format(**every))
    print(f"Out of date: {', '.join(out_of_date()) or 'none'}.")
    sys.exit(bool(missed or out_of_date()))


if __name__ == "__main__":
    main()
