"""The objective of the test in `slater.py`: quantities that should be positive, with weights."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from droc.ir.expr import Expr
from droc.passes.context import Context


@dataclass(eq=False)
class Rewards:
    """Multipliers on the masses of cells and regimes, and on the slacks of inequalities.

    Each has a subject that has no mass if the quantity vanishes, or None for a plain slack.
    """

    with_margins: bool  # also reward the slacks of weak inequalities, which may hold with equality
    only_linear: bool  # leave out curved facts, so that a certificate can be checked
    subjects: list[Hashable] = field(default_factory=list)
    multipliers: list[Expr] = field(default_factory=list)
    _symbols: dict[Hashable, int] = field(default_factory=dict)

    @staticmethod
    def of(ctx: Context) -> "Rewards | None":
        """None outside the test."""
        found: Rewards | None = ctx.attached.get(Rewards)
        return found

    def on(self, ctx: Context, keys: Sequence[tuple[Hashable, Hashable]]) -> Expr:
        """One multiplier for each pair of a subject and a name, the same whenever it recurs."""
        new = [key for key in dict.fromkeys(keys) if key not in self._symbols]
        fresh = ctx.nonnegative_variable(len(new))
        self._symbols.update(zip(new, fresh.left.tolist(), strict=True))
        self.subjects += [subject for subject, _ in new]
        self.multipliers.append(fresh)
        return ctx.symbols.expr(np.array([self._symbols[key] for key in keys], dtype=np.int64))

    def on_margins(self, multipliers: Expr) -> Expr:
        self.subjects += [None] * multipliers.size
        self.multipliers.append(multipliers)
        return multipliers
