"""The loss of a worst case at the returned decisions: under the data, and under that case."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain

import numpy as np

from droc.certificate.check.cases import Cases, Entry
from droc.certificate.check.distributions import Discrete, Distribution, Law
from droc.certificate.check.functions import entries
from droc.certificate.check.interpreter import Interpreter, Names
from droc.certificate.check.report import WorstCaseReport
from droc.certificate.check.script import Script
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.reports.clouds import Cloud, columns_of, sample_clouds, worst_clouds
from droc.reports.named import Part
from droc.syntax import tree


@dataclass(frozen=True)
class Loss:
    """Each cloud has one column. `text` says what it holds."""

    text: str
    worst: Cloud
    data: Cloud | None


@dataclass(frozen=True)
class Gain:
    """A scenario's probability in the data and in the worst case."""

    name: str
    before: float
    after: float
    loss: float | None


class _ByOutcome(Interpreter):
    """While `is_lifted`, an expectation is its operand at each outcome."""

    is_lifted = False

    def _mean(
        self, node: tree.Expectation | tree.Probability, operand: tree.Node, names: Names
    ) -> Array:
        return self.value(operand, names) if self.is_lifted else super()._mean(node, operand, names)


class Losses:
    def __init__(self, model: Model, parts: list[Part]) -> None:
        values = np.zeros(model.symbols.count)
        for decision, part in zip(model.decisions, parts, strict=True):
            values[decision.ids] = part.values
        self.model, self.script = model, Script(model, values, _ByOutcome)
        cases = Cases(self.script)
        self._entries = {
            (case.span.line, entry.label, entry.text): entry
            for case in chain(cases.explicit(), cases.implicit())
            for entry in case.entries
        }

    def of(self, report: WorstCaseReport) -> Loss | None:
        """None where no one number stands for an outcome's loss, as for a probability."""
        law = report.distribution
        entry = self._entries.get((report.line, report.label, report.expression))
        if entry is None or not isinstance(law, Law):
            return None
        block = next(
            k for k, b in enumerate(self.model.blocks) if {*b.variables} & {*law.variables}
        )
        clouds = worst_clouds(law, len(columns_of(law)))
        weights = np.concatenate([np.asarray(cloud.weights) for cloud in clouds])
        points = _in_block_order(np.vstack([cloud.points for cloud in clouds]), law)
        found = self._loss_function(entry, block, Discrete(law.variables, weights, points))
        if found is None:
            return None
        text, loss = found
        worst = Cloud("worst case", loss(points)[:, None], weights, any(c.drawn for c in clouds))
        data = _data(self.model, law)
        if data:
            values = loss(_in_block_order(data.points, law))
            data = Cloud("data", values[:, None], data.weights)
        if not all(np.isfinite(cloud.points).all() for cloud in (worst, data) if cloud):
            return None
        is_event = all(np.isin(cloud.points, (0, 1)).all() for cloud in (worst, data) if cloud)
        return None if is_event else Loss(text, worst, data)

    def _loss_function(
        self, entry: Entry, block: int, law: Discrete
    ) -> tuple[str, Callable[[Array], Array]] | None:
        """All of an expression that is a mean; else the operand of its risk measure."""
        interpreter, world = self.script.interpreter, self.script.under({block: law}, {})
        assert isinstance(interpreter, _ByOutcome)
        with interpreter.within(world):
            whole = entries(entry.quantity())
        asked = list(world.nature.asked.items())

        def by_outcome(quantity: Callable[[], Array], is_lifted: bool) -> Callable[[Array], Array]:
            def loss(points: Array) -> Array:
                interpreter.is_lifted = is_lifted
                try:
                    with interpreter.within(self.script.under({block: law}, {block: points})):
                        rows = entries(quantity())
                finally:
                    interpreter.is_lifted = False
                return np.broadcast_to(rows[entry.index if len(rows) > 1 else 0], len(points))

            return loss

        if all(functional.name == "E" for _, functional in asked):
            loss = by_outcome(entry.quantity, True)
            values = loss(law.points)
            gap = abs(law.probabilities @ values - whole[entry.index, 0])
            if not asked or gap <= 1e-6 * (law.probabilities @ np.abs(values)):
                return f"`{entry.text}`, outcome by outcome", loss
        for key, functional in sorted(asked, key=lambda pair: pair[1].name == "E")[:1]:
            with interpreter.within(world):
                count = len(entries(functional.operand()))
            if count in (1, len(whole)) and isinstance(key, tuple):
                text = " ".join(self.model.source.text[key[0] : key[1]].split())
                return f"the argument of `{text}`", by_outcome(functional.operand, False)
        return None


def gains(model: Model, law: Distribution, loss: Loss | None, most: int) -> list[Gain]:
    """The scenarios of a finite support to which the worst case adds the most probability."""
    data = _data(model, law)
    if data is None or not isinstance(law, Discrete) or len(law.scenarios) != 1:
        return []
    (rows,), before = law.scenarios.values(), np.asarray(data.weights)
    after = np.bincount(rows, law.probabilities, len(before))
    if len(after) != len(before):
        return []
    known = (model.scenarios.get(name, ()) for name in law.variables)
    names = next((own for own in known if len(own) == len(before)), None)
    losses = loss.data.points[:, 0] if loss and loss.data else None
    return [
        Gain(
            names[at] if names else f"row {at}",
            float(before[at]),
            float(after[at]),
            None if losses is None else float(losses[at]),
        )
        for at in np.argsort(before - after, kind="stable")[:most].tolist()
        if after[at] > 1.001 * before[at] + 1e-7
    ]


def _data(model: Model, law: Distribution) -> Cloud | None:
    """The one set of samples that the block has. Scenarios without weights count equally."""
    clouds = sample_clouds(model, law, len(columns_of(law)))
    if not clouds or np.isnan(clouds[0].points).any():
        return None
    points = clouds[0].points
    if not all(np.array_equal(cloud.points, points) for cloud in clouds):
        return None
    weighted = (cloud.weights for cloud in clouds if cloud.weights is not None)
    return Cloud("data", points, next(weighted, np.full(len(points), 1 / len(points))))


def _in_block_order(points: Array, law: Distribution) -> Array:
    return points[:, np.argsort(columns_of(law))]
