"""States that are held as arrays."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, TypeVar

from numpy.typing import NDArray

S = TypeVar("S")


class Columns(Sequence[S]):
    @abstractmethod
    def columns(self) -> dict[str, NDArray[Any]]:
        """Each flat field's value for every agent."""
