"""Many outputs and long ones, beside the first release. Each case is a process of its own.

python benchmarks/many_outputs.py [--only NAME ...]
"""

import argparse
import json
import tempfile
import time

from harness import check, finish, in_release

START = """
import json, os, sys, time, tracemalloc, warnings, numpy as np, pce_sa
from problems import many
warnings.simplefilter("ignore")
analyze, fit, found = pce_sa.analyze, pce_sa.fit, {}

def cpu():
    return sum(os.times()[:4])

def timed(function):
    start, used = time.perf_counter(), cpu()
    value = function()
    found.update(seconds=time.perf_counter() - start, cpu=cpu() - used)
    return value
"""
CASES = {
    "fit": "timed(lambda: analyze(many.scalars(10), many.INPUTS, budget=100, vectorized=True))",
    "report": """
result = analyze(many.scalars(int(sys.argv[1])), many.INPUTS, pce_sa.SparseGrid(4), vectorized=True)
timed(lambda: result.report("page.html"))
found.update(size=os.path.getsize("page.html"), lines=len(str(result).splitlines()))
""",
    "series": """
inputs = dict(list(many.INPUTS.items())[:4])
x = pce_sa.FullGrid(3).points(inputs)
y = many.field(x, 10_000)
result = fit(inputs, x, {"u": y, "v": y**2}, time=np.linspace(0, 1, 10_000))
timed(lambda: result.report("page.html"))
found.update(size=os.path.getsize("page.html"))
""",
    "field": """
inputs = dict(list(many.INPUTS.items())[:4])
x = pce_sa.Sample(60).points(inputs)
tracemalloc.start()
y = many.field(x, int(sys.argv[1]))
result = timed(lambda: fit(inputs, x, y))
result.sobol(), result.save("saved")
found["peak"] = tracemalloc.get_traced_memory()[1] / y.nbytes
found.update(size=os.path.getsize("saved") / y.nbytes)
""",
}


def measured(old, case, size=0):
    with tempfile.TemporaryDirectory() as folder:
        script = f"{START}\n{CASES[case]}\nprint(json.dumps(found))"
        found = json.loads(in_release(old, "-c", script, size, cwd=folder))
    shown = ", ".join(f"{key} {value:.4g}" for key, value in found.items())
    print(f"{case} {size or ''}, {'first release' if old else 'now'}: {shown}", flush=True)
    return found


def starter(old):
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        for command in ["init"], ["run", "study.toml"]:
            in_release(old, "-m", "pce_sa", *command, cwd=folder)
    print(f"starter, {'first release' if old else 'now'}: {time.perf_counter() - start:.3g} s")
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=["fit", "report", "starter", "sizes", "field"])
    wanted = parser.parse_args().only
    for case, size in ("fit", 0), ("report", 12):
        if case in wanted:
            old, new = (measured(release, case, size) for release in (True, False))
            check(
                f"{case}: the first release's time over ours",
                old["seconds"] / new["seconds"],
                at_least=3,
            )
            print(f"       the same in CPU time: {old['cpu'] / new['cpu']:.3g}")
    if "starter" in wanted:
        old, new = (min(starter(release) for _ in range(2)) for release in (True, False))
        check("init and run: the first release's time over ours", old / new, at_least=2)
    if "sizes" in wanted:
        check(
            "MB of a report of 20 outputs", measured(False, "report", 20)["size"] / 1e6, at_most=5
        )
        check(
            "MB of a report of two long series", measured(False, "series")["size"] / 1e6, at_most=5
        )
    if "field" in wanted:
        measured(True, "field", 200_000)
        small, large = (measured(False, "field", size) for size in (20_000, 200_000))
        check("a field's peak memory over its size, itself included", large["peak"], at_most=5)
        check("its saved size over its size", large["size"], at_most=1.5)
        check("the time for ten times the values", large["cpu"] / small["cpu"], at_most=11)
        check("their memory", 10 * large["peak"] / small["peak"], at_most=11)
    finish()


if __name__ == "__main__":
    main()
