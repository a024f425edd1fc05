"""Whether an answer can be trusted."""

from dataclasses import dataclass

from pce_sa.trust.statements import Assurance, Caveat, Doubt, Remedy


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """`precision` is how far the runs leave the answer open, in the measure of `tolerance=`."""

    precision: float
    assurance: Assurance
    caveats: tuple[Caveat, ...] = ()
    remedies: tuple[Remedy, ...] = ()

    @property
    def trusted(self) -> bool:
        return not self.caveats

    def has(self, *kinds: Doubt) -> bool:
        return any(caveat.kind in kinds for caveat in self.caveats)

    @property
    def needs_runs(self) -> bool:
        """False if only further records of the inputs could earn it trust."""
        return any(caveat.kind is not Doubt.FEW_RECORDS for caveat in self.caveats)

    def meets(self, tolerance: float) -> bool:
        """Whether a study may stop: further runs would gain nothing that was asked for."""
        return not self.needs_runs and self.precision <= tolerance


def shortages(of_runs: float, of_records: float) -> tuple[bool, bool]:
    """Which of two independent parts of too wide a margin are worth reducing.

    To remove one that is under half the other narrows their sum in quadrature by under 11%.
    """
    return not of_runs < of_records / 2, of_records > of_runs / 2
