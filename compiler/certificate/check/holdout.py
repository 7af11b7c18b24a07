"""The objective and the constraints at the returned decisions, on held-out samples."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from droc.certificate.check.answer import Answer
from droc.certificate.check.distributions import Discrete, plain
from droc.certificate.check.interpreter import Interpreter, Names, Nature, World, operand_of
from droc.certificate.check.penalties import define_penalties
from droc.certificate.check.relations import (
    Relation,
    slack_of,
)
from droc.certificate.check.script import Script, label_of
from droc.data.matching import conflict, in_order_of
from droc.data.objects import as_labelled
from droc.ir.arrays import Array, Shape
from droc.ir.errors import DataError, DrocError, did_you_mean
from droc.ir.model import Model
from droc.syntax import tree

# A sample breaks a constraint if it misses by more than this share of the sides' size.
_BREACH = 1e-7


@dataclass(frozen=True)
class ConstraintValue:
    """`slack` is negative where the constraint is broken, and `violation` is the most it is.

    A constraint that is to hold almost surely is given at each entry's worst sample.
    `worst_sample` is the row that is worst of all, and `share_violated` counts the rows that break
    some entry. A family, and then a chain of relations, each add a leading axis.
    """

    line: int
    left: Any
    right: Any
    slack: Any
    violation: float
    worst_sample: int | None = None
    share_violated: float | None = None

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = plain(vars(self))
        return result


@dataclass(frozen=True)
class Evaluation:
    """`constraints` is by label, or "line N". `objective` is None for a model without one."""

    objective: float | None
    constraints: dict[str, ConstraintValue]

    def __getitem__(self, key: str) -> Any:
        return vars(self)[key]

    def to_dict(self) -> dict[str, Any]:
        constraints = {label: value.to_dict() for label, value in self.constraints.items()}
        return {"objective": plain(self.objective), "constraints": constraints}

    def __str__(self) -> str:
        lines = [] if self.objective is None else [f"objective  {self.objective:.6g}"]
        for label, value in self.constraints.items():
            verdict = f"least slack {np.min(value.slack):.6g}"
            if value.share_violated is not None:
                verdict += f", broken by {value.share_violated:.1%} of the samples"
            lines.append(f"{label}  {verdict}")
        return "\n".join(lines)


def evaluate(model: Model, answer: Answer, samples: Mapping[str, object]) -> Evaluation:
    if answer.values is None:
        raise DrocError(f"there are no decisions to evaluate, since the status is {answer.status}")
    script = Script(model, answer.values)
    define_penalties(script)
    interpreter, world = script.interpreter, _empirical(script, samples)
    interpreter.forms.update(sup=interpreter.extreme, inf=interpreter.extreme)
    objective = None
    constraints: dict[str, ConstraintValue] = {}
    with interpreter.within(world):
        for node in script.nodes:
            if isinstance(node, tree.Assertion) or isinstance(node, tree.Var) and node.adapts:
                relations = [rounds for rounds in script.relations(node) if rounds]
                if relations:
                    label = _unused(label_of(node), constraints)
                    constraints[label] = _constraint(interpreter, node, relations)
        if script.goal and model.objective:
            sense = model.objective.sense
            values = interpreter.value(script.goal.body, script.names)
            objective = sense * float(np.max(sense * values))
    return Evaluation(objective, constraints)


def _unused(label: str, taken: Mapping[str, object]) -> str:
    """Statements may share a line."""
    names = (label, *(f"{label} ({k + 2})" for k in range(len(taken))))
    return next(name for name in names if name not in taken)


def _empirical(script: Script, samples: Mapping[str, object]) -> World:
    """A random variable that no statement uses needs no samples."""
    blocks = script.model.blocks
    known = [name for block in blocks for name in block.variables]
    if not isinstance(samples, Mapping):
        raise DataError("the samples are given by name", hint="evaluate(z=samples)")
    for name in samples:
        if name not in known:
            listed = f"its random variables are: {', '.join(known) or 'none'}"
            hint = did_you_mean(str(name), known) or listed
            raise DataError(f"the model has no random variable `{name}`", hint=hint)
    outcomes, laws = {}, {}
    for number, block in enumerate(blocks):
        given = {
            name: _rows(name, _matched(script.model, name, samples[name]), places.shape)
            for name, places in block.variables.items()
            if name in samples
        }
        _check_counts({name: len(rows) for name, rows in given.items()})
        points = np.tile(block.centre, (max(map(len, given.values()), default=1), 1))
        for name, places in block.variables.items():
            if name in given:
                points[:, places] = given[name]
            else:
                script.names.values[name] = partial(_missing, name)
        outcomes[number] = points.T
        laws[number] = Discrete(block.variables, np.full(len(points), 1 / len(points)), points)
    _check_meetings(script, outcomes)
    return World(outcomes, Nature(laws))


def _matched(model: Model, name: str, value: object) -> Array:
    """The samples, with their columns in the order of the random variable's names."""
    data, axes = as_labelled(value, name), model.axes.get(name, ())
    for axis, (own, first) in enumerate(zip(data.axes[::-1], axes[::-1], strict=False), 1):
        if not own or not first or len(own) != len(first):
            continue
        known = (first, *model.synonyms.get(first, ()))
        if ordered := in_order_of(data, len(data.axes) - axis, known):
            data = ordered
            continue
        for names in known:
            if fault := conflict(own, names, "the held-out table", f"`{name}`"):
                raise DataError(fault, hint="give its columns the names of the model's data")
    return data.values


def _rows(name: str, rows: Array, shape: Shape) -> Array:
    size = int(np.prod(shape))
    flat = rows.ndim == 2 and rows.shape[1] == size or rows.ndim <= 1 and size == 1
    if not (flat or rows.shape[1:] == shape or rows.shape == shape) or not rows.size:
        wanted = ", ".join(["N", *map(str, shape)]) if shape else "N,"
        raise DataError(
            f"the samples of `{name}` have shape {rows.shape}, but must have shape ({wanted}): "
            "one row for each sample",
            hint="they may need transposing" if rows.shape[:-1] == shape and rows.size else None,
        )
    if not np.isfinite(rows).all():
        raise DataError(f"the samples of `{name}` must be finite")
    return rows.reshape(-1, *shape)


def _check_counts(counts: Mapping[str, int]) -> None:
    if len(set(counts.values())) > 1:
        listed = " and ".join(f"`{name}` has {count}" for name, count in counts.items())
        raise DataError(f"samples that are used together are paired by row, but {listed}")


def _check_meetings(script: Script, outcomes: Mapping[int, Array]) -> None:
    """Blocks may differ in their number of samples, unless their outcomes meet."""
    model, interpreter = script.model, script.interpreter
    if len({columns.shape[1] for columns in outcomes.values()}) <= 1:
        return

    def note(node: tree.Call, names: Names) -> Array:
        return check([operand_of(node)], names)

    def check(nodes: list[tree.Node], names: Names) -> Array:
        found = [interpreter.watched(partial(interpreter.value, node, names)) for node in nodes]
        met = [k for k in outcomes if any(("outcome", k) in marks for _, marks in found)]
        _check_counts({next(iter(model.blocks[k].variables)): outcomes[k].shape[1] for k in met})
        interpreter.marks.add(("law", None))
        return found[0][0]

    interpreter.forms.update(sup=note, inf=note)
    with interpreter.within(interpreter.world):
        for node in script.nodes:
            if isinstance(node, tree.Assertion | tree.Var):
                for member in (member for rounds in script.relations(node) for member in rounds):
                    check([member.left, member.right], member.names)
            elif isinstance(node, tree.Goal):
                check([node.body], script.names)


def _missing(name: str) -> Array:
    raise DataError(f"no samples of `{name}` were given", hint=f"pass {name}=SAMPLES as well")


def _constraint(
    interpreter: Interpreter, node: tree.Node, relations: list[list[Relation]]
) -> ConstraintValue:
    saved, interpreter.marks = interpreter.marks, set()
    found = [[_member(interpreter, member) for member in rounds] for rounds in relations]
    is_sure = any(kind == "outcome" for kind, _ in interpreter.marks)
    interpreter.marks = saved
    is_family = isinstance(node, tree.Assertion) and bool(node.loops)
    left, right, slack = (
        _gathered([_gathered([m[k] for m in rounds], is_family) for rounds in found], False)
        for k in range(3)
    )
    members = [member for rounds in found for member in rounds]
    least, broken = (np.array(np.broadcast_arrays(*(m[k] for m in members))) for k in (3, 4))
    violation = float(np.maximum(0, -least.min())) + 0.0
    if not is_sure:
        return ConstraintValue(node.span.line, left, right, slack, violation)
    worst, share = int(least.min(axis=0).argmin()), float(broken.any(axis=0).mean())
    return ConstraintValue(node.span.line, left, right, slack, violation, worst, share)


def _member(interpreter: Interpreter, member: Relation) -> tuple[Array, ...]:
    """The sides and the slack at the worst sample; each sample's least slack, and if it fails."""
    sides = (interpreter.value(side, member.names) for side in (member.left, member.right))
    left, right = np.broadcast_arrays(*sides)
    slack = slack_of(left, member.relation, right)
    worst = slack.argmin(axis=-1)[..., None]
    at_worst = (
        np.take_along_axis(part, np.broadcast_to(worst, (*part.shape[:-1], 1)), -1)[..., 0]
        for part in (left, right, slack)
    )
    size = np.nan_to_num(np.abs(left) + np.abs(right), posinf=0).max(initial=0)
    by_sample = slack.reshape(-1, slack.shape[-1]).min(axis=0, initial=np.inf)
    return *at_worst, by_sample, ~(by_sample >= -_BREACH * size)


def _gathered(parts: list[Any], always: bool) -> Any:
    if len(parts) == 1 and not always:
        return parts[0] if np.ndim(parts[0]) else float(parts[0])
    if len({np.shape(part) for part in parts}) == 1:
        return np.stack(parts)
    return np.concatenate([np.ravel(part) for part in parts])
