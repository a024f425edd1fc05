"""Draw the pictures of the manual.

python benchmarks/pictures.py docs/images
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from harness import pick_freeze
from matplotlib.figure import Figure
from scipy import stats

import pce_sa

TIME = np.linspace(0, 10, 201)
BOUNDS = {"frequency": (0.6, 1.4), "damping": (0.1, 0.4), "amplitude": (0.5, 1.5)}
INPUTS = {name: stats.uniform(low, high - low) for name, (low, high) in BOUNDS.items()}


def ringing(x, time=TIME):
    frequency, damping, amplitude = x.T[..., None]
    return amplitude * np.exp(-damping * time) * np.sin(2 * np.pi * frequency * time)


def alignment(path):
    x = pce_sa.Sample(60).points(INPUTS)
    figure = Figure((10, 5.6), dpi=110, layout="constrained")
    (before, after), below = figure.subplots(2, 2, sharex=True, sharey="row")
    before.plot(TIME, ringing(x[:12]).T, lw=0.9, color="0.35", alpha=0.7)
    after.plot(x[:12, 0] * TIME[:, None], ringing(x[:12]).T, lw=0.9, color="0.35", alpha=0.7)
    before.set(title="12 of 60 runs", ylabel="displacement [mm]", xlim=(0, 10))
    after.set(title="The same runs, each on its own clock")
    low, high = np.array(list(BOUNDS.values())).T
    true = pick_freeze(lambda u: ringing(low + u * (high - low)), 3)[0][1]
    for ax, align in zip(below, (False, True)):
        result = pce_sa.fit(INPUTS, x, ringing(x), time=TIME, align=align)
        for name, index in zip(BOUNDS, result.sobol().total_order):
            ax.plot(TIME, index, lw=2, label=name)
        ax.plot(TIME[1:], true[:, 1:].T, "k:", lw=1, label=["true", None, None])
        verdict = "trusted" if result.quality().trusted else "not trusted"
        ax.set(title=f"{'Aligned' if align else 'Plain'} fit: {verdict}", xlabel="time [s]")
    below[0].set(ylabel="total Sobol' index")
    figure.legend(
        *ax.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pce_sa.AccuracyWarning)
    alignment(Path(sys.argv[1]) / "alignment.png")
