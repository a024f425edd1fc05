"""What all methods' results have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from pce_sa.arrays import Array
from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MethodResult(ABC):
    """Prints as its table."""

    _info: OutputInfo

    @property
    def names(self) -> list[str]:
        return list(self._info.names)

    @property
    def time(self) -> Array | None:
        return self._info.layout.time

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
