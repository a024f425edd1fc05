import os

from pce_sa import Series


def simulate(a, b, m, offset):
    if os.environ.get("FORMAT_FIXTURE_MUST_NOT_RUN"):
        raise RuntimeError("this run should have come from the store")
    return {"peak": a + offset * (m == "oak"), "v": Series([0, 2], [a, a + 2 * b])}
