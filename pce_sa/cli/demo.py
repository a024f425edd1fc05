"""The demonstration: a damped, forced oscillator with five uncertain inputs."""

import numpy as np

from pce_sa.designs.fixed import SparseGrid
from pce_sa.files.authorship import Kind
from pce_sa.files.writing import PathLike, check_target, writing
from pce_sa.front.result import Result
from pce_sa.models import oscillator, oscillator_inputs
from pce_sa.study.analyze import analyze


def run_demo(picture: PathLike) -> Result:
    """Solve the ODE at each node, and write the indices over time to `picture`."""
    from matplotlib.figure import Figure

    check_target(picture, Kind.TABLE_OR_PLOT)
    result = analyze(
        oscillator,
        oscillator_inputs(),
        SparseGrid(4),
        time=np.linspace(0, 20, 201),
        vectorized=True,
    )
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    result.sobol().plot(figure.subplots())
    with writing(picture, Kind.TABLE_OR_PLOT) as stream:
        figure.savefig(stream, format="png", dpi=110)
    return result
