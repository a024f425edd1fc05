"""What all methods' results have in common."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from pce_sa.report.output_info import OutputInfo
from pce_sa.report.text import Table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MethodResult(ABC):
    """Prints as its table."""

    _info: OutputInfo

    @property
    def names(self) -> list[str]:
        """The uncertain inputs, in the order of every array.

        Examples
        --------
        >>> result.sobol().names
        ['load', 'span']
        """
        return list(self._info.names)

    @property
    def time(self) -> Any:
        """The instants of a series as they were given; None for any other output.

        Examples
        --------
        >>> series.sobol().time
        array([0., 1., 2.])
        """
        return self._info.layout.instants

    @abstractmethod
    def _table(self) -> Table: ...

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()
