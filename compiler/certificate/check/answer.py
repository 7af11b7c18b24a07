"""What the checker reads of the compiler's answer."""

from typing import Any, Protocol

from droc.ir.arrays import Array
from droc.ir.program import Status


class Answer(Protocol):
    @property
    def status(self) -> Status: ...
    @property
    def objective(self) -> float | None: ...
    @property
    def values(self) -> Array | None: ...
    @property
    def outline(self) -> Any: ...  # for its guarantee
    @property
    def point(self) -> Any: ...  # for the conic program and its solution, which give sizes
