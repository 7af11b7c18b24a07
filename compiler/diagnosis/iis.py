"""A small subset that still fails, by deletion with bisection: O(k log n) trials for k of n."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)

UNSETTLED = "the search stopped early: these fail together, but not all of them may be needed"


class Verdict(Enum):
    FAILS = auto()  # as the whole model did
    PASSES = auto()
    INVALID = auto()  # it does not compile, or only with a weaker guarantee
    UNKNOWN = auto()  # no time was left, or no solver could tell


@dataclass
class Subset(Generic[T]):
    """`kept` has always been seen to fail, so the search may stop at any time."""

    kept: list[T]
    without: dict[T, Verdict] = field(default_factory=dict)

    @property
    def is_settled(self) -> bool:
        return all(self.without[item] is not Verdict.UNKNOWN for item in self.kept)

    def needed(self, item: T) -> bool:
        return self.without[item] is Verdict.PASSES

    def doubt(self, item: T) -> str:
        """Why an item is kept that was not seen to be needed."""
        if self.without[item] is Verdict.INVALID:
            return "the others cannot be compiled without this"
        return "" if self.needed(item) else "may not be needed"


def shrink(
    groups: Iterable[list[T]], test: Callable[[list[T]], Verdict], expired: Callable[[], bool]
) -> Subset[T]:
    """All the items together must fail. Those of earlier groups are the first to go."""
    groups = [group for group in groups if group]
    subset = Subset([item for group in groups for item in group])
    size_when_tried: dict[T, int] = {}

    def drop(chunk: list[T], may_go: bool = True) -> bool:
        gone = set(chunk)
        rest = [item for item in subset.kept if item not in gone]
        if expired():
            subset.without.update(dict.fromkeys(chunk, Verdict.UNKNOWN))
            return False
        verdict = test(rest) if may_go else Verdict.PASSES
        if verdict is Verdict.FAILS:
            subset.kept = rest
        elif len(chunk) == 1:
            subset.without[chunk[0]], size_when_tried[chunk[0]] = verdict, len(subset.kept)
        else:
            half = len(chunk) // 2
            # If the first half goes, dropping the second is the trial that has just passed.
            first_went = drop(chunk[:half])
            drop(chunk[half:], may_go=not (first_went and verdict is Verdict.PASSES))
        return verdict is Verdict.FAILS

    for group in groups:
        drop(group)
    # What one item was needed to state may have gone since.
    while not expired() and (
        again := [
            item
            for item in subset.kept
            if not subset.needed(item) and size_when_tried[item] > len(subset.kept)
        ]
    ):
        drop(again[:1])
    return subset
