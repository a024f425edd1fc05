"""Writes plate_mesh.inp: a plate of 200 x 100 x 10 mm with a hole, in bricks around the hole."""

from pathlib import Path

import numpy as np

AROUND, OUTWARDS, THROUGH = 36, 6, 2

corners = np.array([(200, 0), (200, 100), (0, 100), (0, 0), (200, 0)])
edge = np.column_stack([np.interp(range(AROUND), [0, 6, 18, 24, 36], own) for own in corners.T])
angles = 2 * np.pi * (np.arange(AROUND) - 3) / AROUND
hole = (100, 50) + 22 * np.column_stack([np.cos(angles), np.sin(angles)])
plane = [hole + s**1.5 * (edge - hole) for s in np.linspace(0, 1, OUTWARDS + 1)]
points = np.array([(*p, z) for z in np.linspace(0, 10, THROUGH + 1) for p in np.vstack(plane)])
number = 1 + np.arange(len(points)).reshape(THROUGH + 1, OUTWARDS + 1, AROUND)

lines = ["** Written by make_plate_mesh.py.", "*NODE, NSET=NALL"]
lines += [f"{k}, {x:.6g}, {y:.6g}, {z:.6g}" for k, (x, y, z) in enumerate(points, 1)]
lines.append("*ELEMENT, TYPE=C3D8I, ELSET=PLATE")
sets = {"NSET, NSET=WALL": number.ravel()[points[:, 0] == 0], "ELSET, ELSET=END": []}
sets["ELSET, ELSET=TOP"] = []
for count, (k, j, i) in enumerate(np.ndindex(THROUGH, OUTWARDS, AROUND), 1):
    square = [(j, i), (j + 1, i), (j + 1, (i + 1) % AROUND), (j, (i + 1) % AROUND)]
    lines.append(", ".join(map(str, [count, *(number[z, *p] for z in (k, k + 1) for p in square)])))
    sets["ELSET, ELSET=END"] += [count] * (j == OUTWARDS - 1 and i < 6)
    sets["ELSET, ELSET=TOP"] += [count] * (k == THROUGH - 1)
for name, members in sets.items():
    lines += [
        f"*{name}",
        *(", ".join(map(str, members[k : k + 12])) for k in range(0, len(members), 12)),
    ]
Path(__file__).with_name("plate_mesh.inp").write_text("\n".join(lines) + "\n")
