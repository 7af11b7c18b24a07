"""The worst value that a search over an ambiguity set finds, with none of the compiler's rules.

Every value is that of a member of the set, so it can fall short of the worst case but not pass it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass, replace
from functools import cached_property, partial

import numpy as np

from droc.certificate.check.cases import Entry
from droc.certificate.check.distributions import Discrete, Law
from droc.certificate.check.facts import largest_miss
from droc.certificate.check.risk_measures import variance
from droc.certificate.check.script import Script
from droc.certificate.check.setting import Setting
from droc.certificate.check.tolerance import Tolerance
from droc.certificate.search.ascent import ascend
from droc.certificate.search.budget import Budget
from droc.certificate.search.columns import Columns
from droc.certificate.search.leaves import Leaf
from droc.certificate.search.linearisation import NoSearch, Outer
from droc.certificate.search.ranking import Ranking
from droc.certificate.search.stated_set import StatedSet
from droc.certificate.search.support import Atoms
from droc.ir.arrays import Array
from droc.ir.model import Model
from droc.ir.tolerances import FACT_VIOLATION
from droc.syntax import tree

# For each round, by what share of the way to the bound a quantile's goal falls short of it.
_SHORTFALLS = (-1e-3,) * 5 + (1e-3,) * 4 + (0.02, 0.02, 0.1, 0.3, 0.6)
# So many entries get a search of their own. The others are tried on the members found so far.
_OWN_SEARCHES = 6
# The share of the remaining budget that an entry leaves to those after it.
_RESERVE = 0.4
_MOST_LEAVES = 64
_SCATTERED = 300
# To refute, atoms lie this share of their scale inside an event. Round-off in the facts can then
# give the event no more than this probability.
_DEPTH = 1e-6
# A deviation under this share of the mean is lost in the round-off of a second moment.
_BLUR = 5e-8


@dataclass(frozen=True, eq=False)
class Found:
    value: float
    setting: Setting
    refutes: bool


class BlockSearch:
    """What is known of one block's set, for all the worst cases over it."""

    def __init__(self, script: Script, block: int, landmarks: Array, budget: Budget) -> None:
        self.script, self.block, self.landmarks, self.budget = script, block, landmarks, budget
        self.stated, self.random = StatedSet(script, block), np.random.default_rng(block)
        self.members: list[Law] = []

    @cached_property
    def starts(self) -> list[tuple[Leaf, Atoms]]:
        parts = [part for part in self.stated.root.walk() if not part.parts]
        if len(parts) > _MOST_LEAVES:
            return []
        leaves = [Leaf(self.stated, part) for part in parts]
        moments = sum(len(fact.point) for p in self.stated.root.walk() for fact, _ in p.facts)
        count = max(
            _SCATTERED // len(parts) // (3 if leaves[0].shape else 1), 60, min(3 * moments, 500)
        )
        return [(leaf, self._within(leaf, count)) for leaf in leaves]

    @cached_property
    def central(self) -> Columns | None:
        with suppress(NoSearch, np.linalg.LinAlgError):
            return Columns(self.stated, self.starts, self.budget)
        return None

    @cached_property
    def centre(self) -> Law | None:
        return self.central.law() if self.central else None

    @property
    def is_finite(self) -> bool:
        return not any(leaf.support.free.any() for leaf, _ in self.starts)

    def accepts(self, law: Law) -> bool:
        """The last word is that of the checker, which reads the facts apart from the search."""
        return largest_miss(self.script, self.block, law).size <= FACT_VIOLATION

    def _within(self, leaf: Leaf, count: int) -> Atoms:
        support, random = leaf.support, self.random
        given = support.combinations(self.stated.label_count, random)
        if not support.free.any():
            return given[support.holds(given.points)]
        atoms = Atoms.joined([given, support.scattered(given, count, self.landmarks, random)])
        atoms = replace(atoms, points=support.projected(atoms.points))
        inside = support.holds(atoms.points)
        if not inside.any():
            nearest = atoms[(-support.margin(atoms.points)).argsort()[:32]]
            atoms = ascend(
                lambda a: support.margin(a.points), nearest, support, random, 25, 16, False
            )
            inside = support.holds(atoms.points)
        if inside.all() or not inside.any():
            return atoms[inside]
        for _ in range(2):
            support.inner = atoms.points[inside].mean(axis=0)
            start = atoms.points[random.choice(inside.nonzero()[0], len(atoms))]
            start = np.where(support.free, start, atoms.points)
            atoms = replace(atoms, points=support.moved(start, atoms.points))
            inside = support.holds(atoms.points)
        support.inner = atoms.points[inside].mean(axis=0)
        shares = random.random((len(atoms), 1)) * support.free
        deeper = replace(atoms, points=atoms.points + shares * (support.inner - atoms.points))[::3]
        return Atoms.joined([atoms[inside], deeper[support.holds(deeper.points)]])


class Search:
    def __init__(self, script: Script, tolerance: Tolerance) -> None:
        self.script, self.tolerance, self.own_searches = script, tolerance, _OWN_SEARCHES
        self.waiting = _entry_count(script.model)
        landmarks, self.budget = _landmarks(script), Budget()
        self.blocks = [
            BlockSearch(script, k, landmarks, self.budget) for k in range(len(script.blocks))
        ]
        self._marks: dict[Callable[[], Array], tuple[list[int], list[int]]] = {}
        # With each value is its setting, since the identities of the setting's parts are keys.
        self._shared: dict[tuple[object, ...], tuple[Array, Setting]] = {}

    def measure_sets(self) -> None:
        """Shrink a block's scale to the spread of its central member, where a far bound set it."""
        blocks = list(self.script.model.blocks)
        for k, block in enumerate(blocks):
            with np.errstate(all="ignore"):
                law = self.blocks[k].centre
            if law is not None and (central := self.blocks[k].central) and central.is_spread:
                nodes, mean = law.outcomes(), law.mean()
                spread = 10 * np.abs(nodes.values - mean[:, None]) @ nodes.weights
                is_far = (spread > 10 * _BLUR * np.abs(mean)) & (100 * spread < block.scale)
                centre, scale = np.where(is_far, [mean, spread], [block.centre, block.scale])
                blocks[k] = replace(block, centre=centre, scale=scale)
        self.script.model = replace(self.script.model, blocks=blocks)

    def worst(self, entry: Entry, bound: float, room: float) -> Found | None:
        """`bound` guides a quantile's search, and sets aside gains that are only round-off."""
        with suppress(NoSearch, np.linalg.LinAlgError), np.errstate(all="ignore"):
            return _Attempt(self, entry, bound, room).worst()
        return None

    def blocks_of(self, entry: Entry) -> tuple[list[int], list[int]]:
        """Those inside the entry's functionals, and those outside."""
        if entry.quantity not in self._marks:
            with self.script.interpreter.within(self.script.under({}, {})):
                marks = self.script.interpreter.watched(entry.quantity)[1]
            if any(kind == "penalty" for kind, _ in marks):
                raise NoSearch("a penalty is no functional of the weights of atoms")
            numbers = range(len(self.blocks))
            inside, outside = (
                [k for k in numbers if (kind, k) in marks] for kind in ("law", "outcome")
            )
            self._marks[entry.quantity] = inside, outside
        return self._marks[entry.quantity]

    def badness(self, entry: Entry, setting: Setting) -> Array:
        """As the setting's own, but computed once for all the entries of an array."""
        ids = [id(part) for part in (*setting.laws.values(), *setting.outcomes.values())]
        key = entry.quantity, setting.leeway, *ids
        if key not in self._shared:
            self._shared[key] = setting.values(self.script, entry.quantity), setting
        return np.asarray(entry.sign * self._shared[key][0][entry.index])


class _Attempt:
    """The search for one entry, a block at a time. Values have the sign that makes large bad."""

    def __init__(self, search: Search, entry: Entry, bound: float, room: float) -> None:
        self.search, self.script, self.entry = search, search.script, entry
        self.bound, self.room = entry.sign * bound, room
        self.is_own = search.own_searches > 0 and search.budget.left > 0
        search.own_searches, search.waiting = search.own_searches - 1, search.waiting - 1

    def worst(self) -> Found:
        inside, outside = self.search.blocks_of(self.entry)
        blocks, laws = self.search.blocks, {}
        for k in inside:
            if (centre := blocks[k].centre) is None:
                raise NoSearch("no member of the set was found")
            laws[k] = centre
        setting = Setting(laws, {k: self._outcomes(blocks[k])[:1] for k in outside})
        if inside:
            setting = replace(setting, leeway=self._leeway(setting, of_outcomes=False))
        for k in outside * (2 if len(outside) > 1 else 1):
            setting = self._worst_outcome(blocks[k], setting)
        for k in inside:
            start, setting = setting, self._worst_law(blocks[k], setting, self.search.budget)
            passes = self._passes(self.search.badness(self.entry, setting)[0], setting)
            if passes and not blocks[k].is_finite and (leeway := self._leeway(setting, True)):
                # A bound that seems passed is worth a budget of its own.
                setting = self._worst_law(blocks[k], replace(start, leeway=leeway), Budget())
        value = float(self.search.badness(self.entry, setting)[0])
        if not np.isfinite(value):
            raise NoSearch("the expression has no value")
        return Found(self.entry.sign * value, setting, self._passes(value, setting))

    def _passes(self, value: float, setting: Setting) -> bool:
        allows = partial(self.search.tolerance.allows, self.entry, room=self.room, at=setting)
        return value > self.bound and not allows(value=value, bound=self.bound)

    def _is_round_off(self, value: float, setting: Setting) -> bool:
        """Whether only round-off carries it past the bound, as errors in decisions do far out."""
        if not self._passes(value, setting):
            return False
        sharp = replace(setting, laws={k: _unblurred(law) for k, law in setting.laws.items()})
        if any(sharp.laws[k] is not law for k, law in setting.laws.items()):
            value = min(value, sharp.badness(self.script, self.entry)[0])
        compute = partial(setting.badness, self.script, self.entry)
        doubt = 10 * self.search.tolerance.of_decisions(compute)[1][0]
        if setting.leeway:
            doubt += _DEPTH * (self.search.tolerance.variation(self.entry) or 1)
        return not self._passes(value - doubt, setting)

    def _leeway(self, setting: Setting, of_outcomes: bool) -> float:
        """How far events' edges may be off, with the sign that does the search no favour."""
        script, tolerance, found = self.script, self.search.tolerance, 0.0
        operands = Outer(script.interpreter, setting.world(script), self.entry.quantity).functionals

        def margins(block: int, points: Array) -> Array:
            seen: list[Array] = [np.zeros((0, len(points)))]
            world = replace(script.under({}, {block: points}), margins=seen)
            with script.interpreter.within(world):
                for functional in operands.values():
                    script.interpreter.watched(functional.operand)
            full = [np.broadcast_to(m, (*m.shape[:-1], len(points))) for m in seen]
            return np.vstack([m.reshape(-1, len(points)) for m in full])

        for block, law in setting.laws.items():
            points = law.extremes()[:: 1 + len(law.extremes()) // 50]
            if not (here := margins(block, points)).size:
                continue
            errors = 10 * tolerance.of_decisions(partial(margins, block, points))[1]
            errors = np.median(errors, axis=1)
            if of_outcomes:
                steps = np.diag(_DEPTH * script.model.blocks[block].scale)
                changes = np.max([np.abs(margins(block, points + s) - here) for s in steps], axis=0)
                errors += changes[np.arange(len(here)), np.abs(here).argmin(axis=1)]
            found = max(found, np.nan_to_num(errors, posinf=0).max())
        if not found:
            return 0.0
        wide, narrow = (
            replace(setting, leeway=x).badness(script, self.entry)[0] for x in (np.inf, -np.inf)
        )
        return float(found if wide < narrow else -found)

    def _outcomes(self, block: BlockSearch) -> Array:
        if block.stated.obstacle or not any(len(atoms) for _, atoms in block.starts):
            raise NoSearch("no outcome was found")
        return np.vstack([atoms.points for _, atoms in block.starts])

    def _worst_outcome(self, block: BlockSearch, setting: Setting) -> Setting:
        def badness(atoms: Atoms) -> Array:
            return setting.with_outcomes(block.block, atoms.points).badness(self.script, self.entry)

        found, values = [], []
        for leaf, atoms in (pair for pair in block.starts if len(pair[1])):
            alone = not setting.laws and len(setting.outcomes) == 1
            shared = setting.with_outcomes(block.block, atoms.points)
            own = self.search.badness(self.entry, shared) if alone else badness(atoms)
            order = (-np.nan_to_num(own, nan=-np.inf)).argsort()
            ranks = np.unique(np.geomspace(1, len(order), 12).astype(np.int64)) - 1
            best, own = atoms[order[ranks]], own[order[ranks]]
            if self.is_own and block.budget.left > 0:
                block.budget.for_outcome(16 * best.points.size)
                better = ascend(badness, best, leaf.support, block.random, 8, 16)
                best, own = Atoms.joined([best, better]), np.append(own, badness(better))
            found.append((leaf, best))
            values.append(own)
        chosen = self._chosen(
            block, setting, np.vstack([a.points for _, a in found]), np.hstack(values)
        )
        if block.stated.is_support_only or not self._passes(
            chosen.badness(self.script, self.entry)[0], chosen
        ):
            return chosen
        points = self._possible(block, found)
        return self._chosen(block, setting, points, badness(Atoms(points, points[:, :0])))

    def _possible(self, block: BlockSearch, found: list[tuple[Leaf, Atoms]]) -> Array:
        """Outcomes that some member gives mass. Facts about means can rule out the others."""
        new = dict(found)
        starts = [(leaf, Atoms.joined([a, new.get(leaf, a[:0])])) for leaf, a in block.starts]
        law = Columns(block.stated, starts, Budget()).law()
        if not block.accepts(law):
            raise NoSearch("no member of the set was found")
        return law.extremes()

    def _chosen(
        self, block: BlockSearch, setting: Setting, points: Array, values: Array
    ) -> Setting:
        for k in (-np.nan_to_num(values, nan=-np.inf)).argsort()[:100]:
            chosen = setting.with_outcomes(block.block, points[k, None])
            if np.isfinite(values[k]) and not self._is_round_off(values[k], chosen):
                return chosen
        raise NoSearch("the expression has no value")

    def _worst_law(self, block: BlockSearch, setting: Setting, budget: Budget) -> Setting:
        laws = self._generated(block, setting, budget) if self.is_own else block.members
        tried = [setting.with_law(block.block, law) for law in laws or [setting.laws[block.block]]]
        values = [self.search.badness(self.entry, each)[0] for each in tried]
        for k in (-np.nan_to_num(values, nan=-np.inf)).argsort():
            each, value = tried[int(k)], values[k]
            law = each.laws[block.block]
            if not self._is_round_off(value, each) and (law in block.members or block.accepts(law)):
                block.members += [law] * (law not in block.members)
                return each
        value = self.search.badness(self.entry, setting)[0]
        if self._is_round_off(value, setting) or not block.accepts(setting.laws[block.block]):
            raise NoSearch("no member of the set was found")
        return setting

    def _generated(self, block: BlockSearch, setting: Setting, budget: Budget) -> list[Law]:
        """The best few members that column generation meets, and its first."""
        assert block.central is not None
        columns, law = block.central.fork(budget), setting.laws[block.block]
        reserve = _RESERVE * budget.left * (self.search.waiting > 0)
        ranking = Ranking(self.script, self.entry, setting, block.block)
        atoms = ranking.atoms_of(law)
        found, goals = [(ranking.value(atoms), law)], _Goals(ranking.value(atoms), self.bound)
        with suppress(NoSearch):  # the members found so far still count
            for done in range(1, len(_SHORTFALLS) + 1):
                best = max(value for value, _ in found)
                ranking.cut(atoms, goals.next(best))
                if columns.maximise(ranking.cuts):
                    atoms = ranking.atoms_of(law := columns.law())
                    found.append((float(np.nan_to_num(ranking.value(atoms), nan=-np.inf)), law))
                is_settled = len(found) > 3 and _stalls([value for value, _ in found])
                is_solved = columns.is_finite and ranking.of_means and done > 1
                if is_solved or is_settled and not ranking.has_quantile or budget.left <= reserve:
                    break
                columns.generate()
        order = np.argsort([-value for value, _ in found])
        return [found[k][1] for k in dict.fromkeys([*order[:2].tolist(), min(1, len(found) - 1)])]


class _Goals:
    """Values for a quantile to reach: just past the bound, just short of it, and then lower."""

    def __init__(self, first: float, bound: float) -> None:
        self.first, self.round = first, 0
        self.bound = bound if np.isfinite(bound) else first + abs(first)

    def next(self, best: float) -> float:
        self.round += 1
        span = abs(self.bound - self.first) or abs(self.bound) or 1.0
        if best > self.bound + 1e-4 * span:
            return best + (best - self.bound) * 4.0 ** (1 - self.round % 3)
        return max(self.bound - _SHORTFALLS[self.round - 1] * span, best + 1e-3 * span)


def _unblurred(law: Law) -> Law:
    """The law with the outcomes that barely vary put at their means."""
    nodes = law.outcomes()
    mean, deviation = nodes.values @ nodes.weights, np.sqrt(variance(nodes.weights, nodes.values))
    is_blurred = (deviation < _BLUR * np.abs(mean)) & (np.ptp(nodes.values, axis=1) > 0)
    points = np.where(is_blurred, mean, nodes.values.T)
    return Discrete(law.variables, nodes.weights, points) if is_blurred.any() else law


def _stalls(values: list[float]) -> bool:
    """Whether the last rounds agree, beside all that has been gained."""
    return bool(
        np.ptp(values[-2:]) <= 1e-3 * (max(values) - values[0]) and max(values[-2:]) == max(values)
    )


def _entry_count(model: Model) -> int:
    rows = [requirement.constraint.expr for requirement in model.requirements]
    rows += [case.operand for case in model.worst_cases]
    rows += [model.objective.expr] if model.objective else []
    return sum(each.size for each in rows if not each.is_certain)


def _landmarks(script: Script) -> Array:
    """The model's own numbers, near which its kinks and edges are likely to lie."""
    found, waiting = [np.array([0.0, 1.0])], list[object](script.nodes)
    while waiting and len(found) < 500:
        node = waiting.pop()
        if isinstance(node, tree.Number):
            found.append(np.array([node.value, -node.value]))
        elif isinstance(node, tuple):
            waiting += node
        elif isinstance(node, tree.Node) and is_dataclass(node):
            waiting += [getattr(node, field.name) for field in fields(node)]
    found += [np.ravel(value)[:8] for value in script.model.params.values()]
    found += [script.values[decision.ids].ravel()[:8] for decision in script.model.decisions]
    numbers = np.unique(np.concatenate(found))
    return np.asarray(numbers[np.isfinite(numbers)])
