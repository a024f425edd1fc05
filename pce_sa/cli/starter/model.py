"""The model of study.toml: a steel cantilever with a load at its tip. Replace it with yours."""


def cantilever(
    length: float, width: float, height: float, modulus: float, load: float
) -> dict[str, float]:
    """Takes each input by name, and returns each output by name."""
    inertia = width * height**3 / 12
    return {
        "deflection": 1e3 * load * length**3 / (3 * modulus * inertia),
        "stress": 1e-6 * load * length * height / (2 * inertia),
    }
