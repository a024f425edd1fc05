import os


def model(a, b):
    assert "FORMAT_FIXTURE_MUST_NOT_RUN" not in os.environ
    return [a, a + b]
