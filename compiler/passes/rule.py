"""The one shape of every rewrite, and the driver that chooses among rewrites.

A rule looks at an item and either declines it, with a reason, or matches it. Looking adds no
constraint. A match states its guarantee and the condition that was checked, and can be applied;
that records the step for `explain`.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Concatenate, Generic, ParamSpec, Protocol, Self, TypeAlias, TypeVar

from droc.ir.arrays import Array
from droc.ir.derivation import Step, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.program import Guarantee
from droc.passes.context import Context

Item = ParamSpec("Item")
Data = ParamSpec("Data")
Out = TypeVar("Out", covariant=True)
_T = TypeVar("_T")


@dataclass(frozen=True)
class Match(Generic[Out]):
    """`condition` is what was checked, or else why the result is not exact."""

    guarantee: Guarantee
    condition: str
    apply: Callable[[], Out]


@dataclass(frozen=True)
class Declined:
    """`reason` is for the user, and is empty where the rule is beside the point."""

    reason: str = ""


Verdict: TypeAlias = Match[Out] | Declined


def exact(
    condition: str, apply: Callable[Data, _T], /, *data: Data.args, **named: Data.kwargs
) -> Match[_T]:
    return Match(Guarantee.EXACT, condition, partial(apply, *data, **named))


def conservative(
    reason: str, apply: Callable[Data, _T], /, *data: Data.args, **named: Data.kwargs
) -> Match[_T]:
    return Match(Guarantee.CONSERVATIVE, reason, partial(apply, *data, **named))


@dataclass(frozen=True, eq=False)
class Rule(Generic[Item, Out]):
    """A rule that `hides_distribution` is skipped where the worst case is read from the duals.

    One that is `never_exact` is skipped by `first_match` once an earlier rule has matched.
    """

    theorem: Theorem
    test: Callable[Concatenate[Context, Item], Verdict[Out]]
    hides_distribution: bool = False
    never_exact: bool = False

    def match(self, ctx: Context, /, *item: Item.args, **named: Item.kwargs) -> Verdict[Out]:
        if self.hides_distribution and ctx.witness:
            return Declined()
        found = self.test(ctx, *item, **named)
        if isinstance(found, Declined):
            return found
        step = Step(self.theorem, ctx.span, found.condition, found.guarantee)
        return replace(found, apply=partial(ctx.derive, step, found.apply))

    def __call__(self, ctx: Context, /, *item: Item.args, **named: Item.kwargs) -> Out:
        """Apply a rule that has no alternative."""
        return applied(ctx, self.match(ctx, *item, **named))


def rule(
    name: str | Theorem,
    reference: str = "",
    formula: str = "",
    hides_distribution: bool = False,
    never_exact: bool = False,
) -> Callable[[Callable[Concatenate[Context, Item], Verdict[_T]]], Rule[Item, _T]]:
    """Make a rule of a function that matches or declines. `formula` is LaTeX.

    Rules that rest on one theorem give that in place of the name, reference and formula.
    """
    theorem = name if isinstance(name, Theorem) else Theorem(name, reference, formula)
    return lambda test: Rule(theorem, test, hides_distribution, never_exact)


def identity(
    name: str, reference: str, formula: str, because: str
) -> Callable[[Callable[Concatenate[Context, Item], _T]], Rule[Item, _T]]:
    """Make a rule of a rewrite that is exact for every item of its type."""

    def make(apply: Callable[Concatenate[Context, Item], _T]) -> Rule[Item, _T]:
        def test(ctx: Context, /, *item: Item.args, **named: Item.kwargs) -> Match[_T]:
            return exact(because, apply, ctx, *item, **named)

        return Rule(Theorem(name, reference, formula), test)

    return make


def first_match(
    ctx: Context, rules: Iterable[Rule[Item, _T]], /, *item: Item.args, **named: Item.kwargs
) -> Verdict[_T]:
    """The first exact match; or else the first of any kind; or else all the reasons."""
    found: list[Verdict[_T]] = []
    for each in rules:
        if each.never_exact and any(isinstance(v, Match) for v in found):
            continue
        found.append(verdict := each.match(ctx, *item, **named))
        if isinstance(verdict, Match) and verdict.guarantee is Guarantee.EXACT:
            return verdict
    reasons = dict.fromkeys(v.reason for v in found if isinstance(v, Declined) and v.reason)
    return next((v for v in found if isinstance(v, Match)), Declined("; and ".join(reasons)))


def applied(ctx: Context, verdict: Verdict[_T]) -> _T:
    if isinstance(verdict, Declined):
        raise NoRuleError(verdict.reason or "no rule covers this statement", ctx.span)
    return verdict.apply()


class Rows(Protocol):
    def where(self, mask: Array) -> Self: ...


_Rows = TypeVar("_Rows", bound=Rows)
# A mask of the rows that a rewrite accepts; and the rewrite, a `Rule` or a choice among some.
RowRule: TypeAlias = tuple[Callable[[_Rows], Array], Callable[[Context, _Rows], _T]]


def match_by_row(
    ctx: Context, table: Iterable[RowRule[_Rows, _T]], batch: _Rows, waiting: Array
) -> Iterator[_T]:
    """Give each waiting row to the first entry that accepts it, all rows of an entry at once."""
    for accepts, rewrite in table:
        if not waiting.any():
            return
        if (chosen := waiting & accepts(batch)).any():
            yield rewrite(ctx, batch.where(chosen))
            waiting = waiting & ~chosen
