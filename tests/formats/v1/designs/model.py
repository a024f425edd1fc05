import math
import os


def simulate(a, b, c):
    if os.environ.get("FORMAT_FIXTURE_MUST_NOT_RUN"):
        raise RuntimeError("this run should have come from the store")
    return math.exp(a / 2) * (2 + b) + 0.1 * c
