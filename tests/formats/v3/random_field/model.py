import os

import pce_sa


def model(soil, a):
    assert "FORMAT_FIXTURE_MUST_NOT_RUN" not in os.environ
    return pce_sa.Field([0, 1, 3], [soil[3], a, soil[3]])
