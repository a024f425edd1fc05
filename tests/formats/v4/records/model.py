import os


def model(load, strength):
    assert "FORMAT_FIXTURE_MUST_NOT_RUN" not in os.environ
    return {"margin": round(strength - load, 0), "load": load}
