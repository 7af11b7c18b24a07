"""The facts of a `random` block in SymPy."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import sympy as sp

from droc.ir.source import Span
from droc.symbolic import indexed as ix
from droc.symbolic.indexed import Declined, Formula, fresh, require
from droc.symbolic.translation import Scope, Tensor, Translator, entrywise
from droc.syntax import tree

# The perspective u phi*(w/u) of each divergence's conjugate, and what may not exceed u.
CONJUGATES: dict[str, Callable[[Formula, Formula], tuple[Formula, Formula]]] = {
    "kl": lambda w, u: (u * sp.exp(w / u) - u, None),
    "burg": lambda w, u: (u * sp.log(u / (u - w)), w),
    "chi2": lambda w, u: (2 * u - 2 * sp.sqrt(u * (u - w)), w),
    "pearson": lambda w, u: (w + w**2 / (4 * u), None),
    "hellinger": lambda w, u: (u**2 / (u - w) - u, w),
    "variation": lambda w, u: (w, ix.Abs(w)),
}


class Fact(NamedTuple):
    """`left <= right`, or `==`."""

    text: str
    equality: bool
    left: Formula
    right: Formula


class Ball(NamedTuple):
    """A bound on the distance to weighted samples: a cost of transport, or a divergence's name."""

    distance: Formula
    sample: Formula  # the index
    weight: Formula
    radius: Formula
    text: str


@dataclass
class AmbiguitySet:
    outcomes: list[Formula]  # an entry of each random variable
    row: Formula = field(default_factory=sp.Dummy)  # the number of the scenario, as an outcome
    supports: list[Fact] = field(default_factory=list)
    moments: list[Fact] = field(default_factory=list)
    covariances: list[tuple[Tensor, Tensor, str]] = field(default_factory=list)  # E[a a'] << S
    means: dict[Formula, Formula] = field(default_factory=dict)
    scenarios: Tensor | None = None
    weights: Tensor | None = None  # of the scenarios, if they are known
    wasserstein: Ball | None = None
    divergences: list[Ball] = field(default_factory=list)
    relaxed: bool = False  # an exact second moment stands as an upper bound
    full_support: bool = True  # no fact about the distribution rules out an outcome

    @property
    def symbols(self) -> list[Formula]:
        return [self.row, *map(ix.symbol_of, self.outcomes)]

    @property
    def has_two_moments(self) -> bool:
        """Whether the facts are means and one more moment, and nothing else."""
        others = self.supports or self.scenarios or self.wasserstein
        return not others and len(self.moments) + len(self.covariances) == len(self.means) + 1

    def mean_of(self, formula: Formula) -> Formula:
        require(ix.is_affine(formula, self.symbols))
        for outcome, mean in self.means.items():
            formula = ix.substituted(formula, outcome, mean)
        require(not formula.has(*self.symbols))
        return formula


class SetReader:
    def __init__(self, translator: Translator, outcomes: list[Formula]) -> None:
        self.translator, self.found = translator, AmbiguitySet(outcomes)
        self.stated: list[Span] = []  # the statements that bound the support
        translator.outcomes.update(self.found.symbols)

    def read(self, facts: list[tree.Node]) -> AmbiguitySet:
        """Scenarios and means are read first, since other facts refer to them."""
        found = self.found
        for node in sorted(facts, key=lambda n: (isinstance(n, tree.Assertion), not _is_mean(n))):
            match node:
                case tree.Membership(law=tree.Call() as law, loops=()):
                    self._scenarios(node.target, law)
                case tree.Assertion(body=tree.Comparison() as body):
                    scope = self.translator.looped(node.loops, {})[0]
                    for a, sign, b in zip(
                        body.operands, body.relations, body.operands[1:], strict=False
                    ):
                        a, b = (b, a) if ">" in sign else (a, b)
                        count = len(found.supports)
                        self._fact(a, sign.replace(">", "<"), b, scope)
                        self.stated += [node.span] * (len(found.supports) > count)
                case _:
                    raise Declined
        continuous = found.supports or found.covariances or found.wasserstein
        require(not (continuous if found.scenarios else found.divergences))
        require(not found.weights or len(facts) == 1)
        # With nothing else to stop it, a vanishing mass far away makes up any lack of variance.
        require(not found.relaxed or found.has_two_moments)
        return found

    def _scenarios(self, target: tree.Node, law: tree.Call) -> None:
        found = self.found
        require(law.function.id in ("rows", "empirical") and len(law.args) == 1)
        require(not found.scenarios)
        found.scenarios = points = self._samples(target, law.args[0])
        if law.function.id == "empirical":
            found.weights = self._weights(_options(law).get("weights"), points.shape[0])
        probabilities = Tensor(points.shape[:1], lambda k: ix.Mean(ix.Delta(found.row, k)))
        self.translator.forms["prob"] = lambda *_: probabilities

    def _samples(self, target: tree.Node, node: tree.Node) -> Tensor:
        points, outcome = self.translator.tensor(node, {}), self.translator.tensor(target, {})
        require(isinstance(target, tree.Name) and len(self.found.outcomes) == 1)
        require(len(points.shape) == len(outcome.shape) + 1 <= 2)
        return points

    def _weights(self, node: tree.Node | None, axis: Formula) -> Tensor:
        if node is None:
            return Tensor((axis,), lambda _: 1 / axis.args[1])
        weights = self.translator.number(node, {})
        require(weights.shape == (ix.length(axis),) and abs(weights.sum() - 1) < 1e-9)
        self.found.full_support &= bool(weights.all())
        return self.translator.tensor(node, {})

    def _fact(self, a: tree.Node, sign: str, b: tree.Node, scope: Scope) -> None:
        found, translator, quantities = self.found, self.translator, self.translator.quantities
        first, second = sorted((a, b), key=lambda node: node.span.start)
        written = sign if first is a else sign.replace("<", ">")
        text = f"`{first.span.excerpt} {written} {second.span.excerpt}`"
        is_built_in = isinstance(a, tree.Call) and a.function.id not in translator.functions
        name = a.function.id if isinstance(a, tree.Call) and is_built_in else ""
        right = translator.tensor(b, scope)
        match a:
            case tree.Call() if name in CONJUGATES or name == "wasserstein":
                require(sign == "<=" and not scope and quantities.evaluate(right.scalar()) > 0)
                return self._ball(a, right.scalar(), text)
            case tree.Expectation(given=None, operand=tree.Call(args=(inner,)) as call) if (
                call.function.id == "outer"
            ):
                return self._covariance(translator.tensor(inner, scope), sign, right, text)
            case tree.Call(args=(inner,), keywords=()) if name in ("std", "variance", "cov"):
                gap = entrywise(lambda z: z - found.mean_of(z), translator.tensor(inner, scope))
                if name == "cov":
                    return self._covariance(gap, sign, right, text)
                require(quantities.sign(right.generic()) > 0)
                left = entrywise(lambda z: ix.Mean(z**2), gap)
                right = entrywise(lambda s: s**2 if name == "std" else s, right)
                sign = sign if found.scenarios else self._relaxed(gap, sign)
            case _:
                left = translator.tensor(a, scope)
        require(sign in ("<=", "=="))
        pair = entrywise(sp.Tuple, left, right)
        fact = Fact(text, sign == "==", *pair.generic())
        is_moment = fact.left.has(ix.Mean) or fact.right.has(ix.Mean)
        (found.moments if is_moment else found.supports).append(fact)
        if fact.equality and not scope and quantities.is_data(fact.right):
            for z in found.outcomes:
                at = ix.subscripts(z)
                if ix.lengths(pair.shape) == ix.lengths(at) and pair.at(*at)[0] == ix.Mean(z):
                    found.means[z] = pair.at(*at)[1]
        return None

    def _relaxed(self, gap: Tensor, sign: str) -> str:
        """An exact second moment of the outcomes themselves may count as a bound."""
        if sign == "==":
            shifts = (gap.at(*gap.shape) - ix.entry(z, *gap.shape) for z in self.found.symbols)
            require(any(map(self.translator.quantities.is_data, shifts)))
            self.found.relaxed = True
        return "<="

    def _covariance(self, vector: Tensor, sign: str, bound: Tensor, text: str) -> None:
        require(len(vector.shape) == 1 and len(bound.shape) == 2)
        require(not ix.free(vector.at(sp.S.One), bound.at(sp.S.One, sp.S.One)))
        require(sign in ("<<", "==") and self.translator.quantities.is_data(bound.generic()))
        self._relaxed(vector, sign)
        self.found.covariances.append((vector, bound, text))

    def _ball(self, call: tree.Call, radius: Formula, text: str) -> None:
        found, options = self.found, _options(call)
        if call.function.id in CONJUGATES:
            if found.scenarios is None:
                raise Declined
            (i,) = fresh(found.scenarios.shape[0])
            weights = self._weights(call.args[1] if call.args[1:] else options.get("q"), i)
            found.divergences.append(Ball(call.function.id, i, weights.at(i), radius, text))
            return
        require(len(call.args) == 2 and not found.wasserstein)
        require(set(options) <= {"norm", "order", "weights"})
        samples = self._samples(*call.args)
        p, order = (
            self.translator.exact(options[key], {}) if key in options else sp.Integer(default)
            for key, default in (("norm", 2), ("order", 1))
        )
        require(bool(order.is_finite))
        i, *axes = fresh(*samples.shape)
        gap = ix.entry(found.symbols[1], *axes) - samples.at(i, *axes)
        cost = ix.Norm(gap, *axes, p) if axes else gap if order == 2 else ix.Abs(gap)
        weight = self._weights(options.get("weights"), i).at(i)
        found.wasserstein = Ball(cost**order, i, weight, radius**order, text)


def _options(call: tree.Call) -> dict[str, tree.Node]:
    return {key.id: value for key, value in call.keywords}


def _is_mean(node: tree.Node) -> bool:
    match node:
        case tree.Assertion(
            body=tree.Comparison(operands=(tree.Expectation(operand=tree.Name()), _))
        ):
            return True
    return False
