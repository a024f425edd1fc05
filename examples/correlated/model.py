"""The first natural frequency of a beam, in Hz, by how its ends are held."""

import math

EIGENVALUE = {"pinned": math.pi, "semi-rigid": 3.25}


def frequency(stiffness, density, depth, support, span):
    speed = math.sqrt(stiffness / density)
    return EIGENVALUE[support] ** 2 / (2 * math.pi * span**2) * speed * depth / math.sqrt(12)
