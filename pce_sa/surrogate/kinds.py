"""The parts of composed surrogates, by the names under which they are saved.

A part is a dataclass of arrays, plain values and other parts. These names and its field names
belong to the format of saved results.
"""

from pce_sa.surrogate.alignment.clock import CommonTime, Warping
from pce_sa.surrogate.alignment.fit import AlignedSeries
from pce_sa.surrogate.alignment.registration import Registration
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.noisy import Noise
from pce_sa.surrogate.regression.kernel import LowRank
from pce_sa.surrogate.shapes.envelope import Envelope
from pce_sa.surrogate.shapes.fit import Shaped
from pce_sa.surrogate.shapes.latent import Polynomial
from pce_sa.surrogate.shapes.limits import Clipped
from pce_sa.surrogate.shapes.regimes import Regimes
from pce_sa.surrogate.shapes.stationary import GaussianProcess
from pce_sa.surrogate.shapes.transform import Transformed

KINDS: dict[str, type] = {
    "expansion": Expansion,
    "low rank": LowRank,
    "warping": Warping,
    "common time": CommonTime,
    "registration": Registration,
    "aligned series": AlignedSeries,
    "shaped": Shaped,
    "polynomial": Polynomial,
    "gaussian process": GaussianProcess,
    "transformed": Transformed,
    "clipped": Clipped,
    "regimes": Regimes,
    "envelope": Envelope,
    "noise": Noise,
}
