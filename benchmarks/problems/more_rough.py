"""Further outputs of the kinds in rough.py, with their widths. Inputs are uniform on [-1, 1].

These were in view while the method was made.
"""

import numpy as np
from scipy import special


def damage(x):
    """Zero below a threshold, and then growing."""
    return np.maximum(
        (1 + 0.3 * x[:, 0]) * (1 + 0.2 * x[:, 1]) ** 2 / (1 + 0.25 * x[:, 2]) - 1.15, 0
    ) * (2 + x[:, 3])


def probit(x):
    return 20 + 60 * special.ndtr(
        2.5 * x[:, 0] - 1.5 * x[:, 1] * x[:, 2] + np.sin(2 * x[:, 3]) + 0.3 * x[:, 4]
    )


def waiting(x):
    """A queue near saturation."""
    load = (0.72 + 0.1 * x[:, 0] + 0.05 * x[:, 1]) / (1 + 0.1 * x[:, 2])
    return 3 + (1 + 0.2 * x[:, 3]) * load / (1 - load)


def switch(x):
    """A jump that is smaller than the trend."""
    return (
        2 * x[:, 0]
        + x[:, 1]
        + 0.5 * x[:, 2] ** 2
        + 1.5 * (x[:, 3] - 0.5 * x[:, 1] + 0.3 * x[:, 4] > 0.2)
    )


def pocket(x):
    """A regime inside a ball."""
    inside = (x[:, 0] - 0.3) ** 2 + (x[:, 1] + 0.2) ** 2 + 0.5 * x[:, 2] ** 2 < 0.7
    return np.where(inside, -2 + 0.3 * x[:, 3], 1 + 0.5 * x[:, 0] + 0.4 * x[:, 3])


def weakest(x):
    return np.minimum(
        3 + x[:, 0] + 0.5 * x[:, 1] ** 2,
        3.2 * np.exp(0.3 * x[:, 2] - 0.2 * x[:, 3]) + 0.2 * x[:, 4],
    )


def wave(x):
    """A function of one direction."""
    return np.sin(x @ [2.0, 1.6, -1.2, 0.9, 0.6, 0.3] + 0.5)


def bump(x):
    return np.exp(
        -(((x - [0.2, -0.3, 0.1, 0.4, 0.0]) * [1.6, 1.3, 1.0, 0.7, 0.3]) ** 2).sum(axis=1)
    )


def corner(x):
    """A product of two directions."""
    return np.tanh(2 * x @ [1, 0.8, 0.6, 0, 0, 0.2]) * np.cos(x @ [0, 0.5, -1, 1.2, 0.7, 0])


def distance(x):
    return np.hypot(x[:, 0] + 0.5 * x[:, 1] - 0.2, 0.7 * x[:, 2] + 0.4 * x[:, 0] * x[:, 3])


PROBLEMS = {
    f.__name__: (f, width)
    for f, width in [
        (damage, 5),
        (probit, 6),
        (waiting, 5),
        (switch, 6),
        (pocket, 4),
        (weakest, 6),
        (wave, 6),
        (bump, 5),
        (corner, 6),
        (distance, 5),
    ]
}
