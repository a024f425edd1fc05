"""The parts of composed surrogates, by the names under which they are saved.

A part is a dataclass of arrays, plain values and other parts. These names and its field names
belong to the format of saved results.
"""

from pce_sa.surrogate.alignment.clock import CommonTime, Warping
from pce_sa.surrogate.alignment.fit import AlignedSeries
from pce_sa.surrogate.alignment.registration import Registration
from pce_sa.surrogate.expansion import Expansion
from pce_sa.surrogate.regression.kernel import LowRank

KINDS: dict[str, type] = {
    "expansion": Expansion,
    "low rank": LowRank,
    "warping": Warping,
    "common time": CommonTime,
    "registration": Registration,
    "aligned series": AlignedSeries,
}
