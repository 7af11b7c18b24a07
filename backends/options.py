"""What a caller may ask of a solve."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from droc.ir.errors import BackendError, did_you_mean
from droc.ir.tolerances import DEFAULT_TOLERANCE

_TRUTH = {"true": True, "yes": True, "on": True, "1": True}
_TRUTH |= {"false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True)
class SolveOptions:
    """`tolerance` is the relative error that the checks accept; `options` go to the solver."""

    solver: str | None = None
    time_limit: float | None = None
    tolerance: float | None = None
    verbose: bool = False
    options: Mapping[str, object] = field(default_factory=dict)
    deadline: float | None = None  # on the monotonic clock; `started` sets it

    def __post_init__(self) -> None:
        if self.time_limit is not None and not self.time_limit > 0:
            raise BackendError(f"the time limit must be positive, not {self.time_limit}")
        if self.tolerance is not None and not 0 < self.tolerance < 1:
            raise BackendError(f"the tolerance must lie between 0 and 1, not {self.tolerance}")

    def started(self, share: float = 1.0) -> "SolveOptions":
        """These options with their time limit running, for this share of the time that is left."""
        return replace(self, deadline=time.monotonic() + share * self.seconds_left)

    def with_at_least(self, seconds: float) -> "SolveOptions":
        """These options, started, with the deadline put back if fewer seconds are left."""
        return replace(self, deadline=time.monotonic() + max(self.seconds_left, seconds))

    def for_one_call(self) -> "SolveOptions":
        """As a solver reads them: `time_limit` is the time that is left, or None."""
        left = max(self.seconds_left, 1e-9)
        return replace(self, time_limit=left if left < math.inf else None)

    @property
    def seconds_left(self) -> float:
        if self.deadline is None:
            return self.time_limit or math.inf
        return self.deadline - time.monotonic()

    @property
    def expired(self) -> bool:
        return self.seconds_left <= 0

    @property
    def accuracy(self) -> float:
        """The tolerance, or its default."""
        return self.tolerance or DEFAULT_TOLERANCE


def typed_options(
    solver: str, given: Mapping[str, object], known: Mapping[str, type]
) -> dict[str, object]:
    """The given options in the types that the solver wants. Values may arrive as text."""
    typed = {}
    for key, value in given.items():
        if key not in known:
            hint = did_you_mean(str(key), known)
            if hint is None and len(known) <= 50:
                hint = "its options are " + ", ".join(sorted(known))
            raise BackendError(f"{solver} has no option `{key}`", hint=hint)
        try:
            typed[key] = _convert(value, known[key])
        except (KeyError, TypeError, ValueError, OverflowError):
            wanted = {bool: "true or false", int: "a whole number"}.get(known[key], "a number")
            raise BackendError(f"{solver}'s option `{key}` takes {wanted}, not `{value}`") from None
    return typed


def _convert(value: object, kind: type) -> object:
    if kind is bool:
        return _TRUTH[str(value).lower()]
    if kind is str:
        return str(value)
    number = float(str(value))
    if math.isnan(number) or (kind is int and number != int(number)):
        raise ValueError(value)
    return kind(number)
