"""The outcomes that one row stands for, once its events are settled."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from droc.algebra import build
from droc.ir.atom import AFFINE
from droc.ir.expr import Expr
from droc.passes.analysis.rewards import Rewards
from droc.passes.context import Context
from droc.passes.geometry.cells import Cell, Cells
from droc.passes.geometry.partition import Zone

_MOST_PARTS = 256


@dataclass(frozen=True)
class Case:
    """The outcomes of a cell at which some events have given truth values."""

    cells: Cells
    cell: Cell
    truths: frozenset[Hashable]
    events: tuple[tuple[Zone, bool], ...] = field(compare=False)

    @staticmethod
    def of(cells: Cells, cell: Cell, zones: list[Zone], truths: tuple[bool, ...]) -> "Case":
        events = tuple(zip(zones, truths, strict=True))
        return Case(cells, cell, frozenset((zone.key, truth) for zone, truth in events), events)

    def faces(self, weak_too: bool) -> list[Cell]:
        """Convex conditions that some mass should meet strictly. Affine ones in the same outcomes
        go together, or mass on each of two faces would pass for mass between them."""
        groups: dict[Hashable, Cell] = {}
        for number in sorted(self.cell):
            face = self.cells.conditions[number]
            key = face.variables.tobytes() if face.shape == AFFINE else number
            kinds = [True] if face.strict else []
            if weak_too and (face.strict or self.cells.has_inside(self.cell, number)):
                kinds.append(False)
            for only_strict in kinds if face.is_convex else []:
                groups[key, only_strict] = groups.get((key, only_strict), frozenset()) | {number}
        return list(dict.fromkeys(groups.values()))

    def drop(self) -> None:
        """Call on a proof that the case has probability zero."""
        self.cells.null_cases.append((self.cell, self.truths))

    @property
    def is_dropped(self) -> bool:
        return any(c <= self.cell and truths <= self.truths for c, truths in self.cells.null_cases)

    @property
    def is_empty(self) -> bool:
        """The cell may be wider than the case, so it can have points where the case has none."""
        parts = [self.cell]
        for zone, truth in self.events:
            if (truth or zone.has_listable_outside) and len(parts) <= _MOST_PARTS:
                cut = (part | side for part in parts for side in zone.where(truth))
                parts = [part for part in dict.fromkeys(cut) if not self.cells.is_empty(part)]
        return not parts


def rewards_for(ctx: Context, cases: list[Case], of_events: bool) -> Expr:
    """For each case, a multiplier on its mass and on each of its margins.

    A row is continuous across a kink, so only a case of events is a subject that may be dropped.
    """
    rewards = Rewards.of(ctx)
    assert rewards is not None
    keys: list[tuple[Case | None, Hashable]] = [(c if of_events else None, c) for c in cases]
    rows, margins = list(range(len(cases))), [Expr.of(np.ones(len(cases)))]
    for row, case in enumerate(cases):
        for faces in case.faces(weak_too=rewards.with_margins):
            members = case.cells.members(faces)
            is_subject = of_events and all(c.strict for c in members)
            keys.append((case if is_subject else None, (case, faces)))
            rows.append(row)
            g = Expr.concat([c.g / max(1.0, abs(c.g.constant.item())) for c in members])
            margins.append(-build.largest(ctx.symbols, g.reshape(1, g.size)))
    terms = rewards.on(ctx, keys) * Expr.concat(margins)
    return terms.scatter(np.array(rows, dtype=np.int64), len(cases))
