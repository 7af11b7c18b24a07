"""A worst case that is infinite: which one, in which random variable, and for want of what.

Each answer is found by trial: a fact is added to the block, and the worst case becomes finite.
"""

from dataclasses import replace

import numpy as np

from droc.diagnosis.clauses import Role, cited
from droc.diagnosis.feasibility_relaxation import Eased
from droc.diagnosis.finding import Culprit, Diagnosis, listed, quoted
from droc.diagnosis.iis import Verdict, shrink
from droc.diagnosis.trials import feasibility, has_decisions
from droc.ir.arrays import Array
from droc.ir.expr import Expr
from droc.ir.model import Model
from droc.ir.sets import RandomBlock
from droc.ir.source import Span
from droc.ir.symbols import DISTRIBUTION
from droc.passes.analysis.emptiness import first_empty
from droc.syntax import tree
from droc.syntax.parser import parse

# How far out a trial fact lies, in the variable's own scale.
_REACH = 30.0
_MOST_PARTS = 6

_BELOW, _ABOVE = "{z} >= {m} - {r}", "{z} <= {m} + {r}"
_SIDES = {_BELOW: ("a lower bound", "{z} >= lo"), _ABOVE: ("an upper bound", "{z} <= hi")}
# From the weakest to the strongest.
_MOMENTS = {
    "{m} - {r} <= E[{z}] <= {m} + {r}": ("the mean", "E[{z}] == mu"),
    "E[abs({z} - {m})] <= {r}": ("the spread", "E[abs({z} - m)] <= d"),
    "E[({z} - {m})^2] <= {r}^2": ("the second moment", "E[({z} - m)^2] <= v"),
}

Fact = tuple[str, str]  # a random variable, and a template


def random_names(model: Model, expr: Expr) -> list[str]:
    """The random variables in an expression, inside its worst cases too."""
    ids = reached(model, expr)
    return [
        name
        for block in model.blocks
        for name, at in block.variables.items()
        if np.isin(block.ids[at], ids).any()
    ]


def has_functional(model: Model, expr: Expr) -> bool:
    return bool((model.symbols.depends[reached(model, expr)] & DISTRIBUTION).any())


def infinite_worst_case(eased: Eased, model: Model, expr: Expr) -> Diagnosis | None:
    """`expr` is the clause's in the model. None if bounds on the outcomes would not help."""
    eased, expr = _narrowed(eased, model, expr)
    if (missing := _missing(eased, model, expr)) is None:
        return None
    names, remedies = missing
    span = eased.part or eased.clause.span
    what = f"`{span.excerpt}` (line {span.line})"
    if eased.part is None and eased.clause.role is not Role.OBJECTIVE:
        what = eased.clause.cited
    others = [clause for clause in eased.conflict if clause != eased.clause]
    decided = " for every decision" if has_decisions(model) else ""
    decided += f" that meets {cited(others)}" if others else ""
    culprits = [Culprit(span, "infinite in the worst case"), *(Culprit(c.span, "") for c in others)]
    if not remedies:
        return Diagnosis(
            "infinite_worst_case",
            f"The worst case of {what} over {quoted(names)} has no finite value{decided}.",
            tuple(culprits),
            "look for a missing fact: bounds on the outcomes, or on moments that grow as fast as "
            "the loss",
        )
    declared = _declarations(eased.trials.statements)
    culprits += [Culprit(declared[name].span, "its facts let it go too far") for name in names]
    lines = listed([f"line {n}" for n in sorted({declared[name].span.line for name in names})])
    hint = "state " + ", or ".join(remedies)
    if not has_functional(model, expr):
        hint += "; or put the loss inside E[...], CVaR or P[...], since it now faces every outcome"
    return Diagnosis(
        "infinite_worst_case",
        f"The worst case of {what} is infinite{decided}. "
        f"The facts about {quoted(names)} ({lines}) do not limit it.",
        tuple(culprits),
        hint,
    )


def remedy(eased: Eased, model: Model, expr: Expr) -> str | None:
    """The facts that would let a clause hold as it is written, if some far-out ones would."""
    names, remedies = _missing(replace(eased, loosened=False), model, expr) or ([], [])
    if not remedies:
        return None
    return f"the facts let {quoted(names)} go too far: state " + ", or ".join(remedies)


def _missing(eased: Eased, model: Model, expr: Expr) -> tuple[list[str], list[str]] | None:
    """The variables at fault, and each kind of fact that was seen to help; None if none can."""
    names = random_names(model, expr)
    sides = [(name, side) for name in names for side in _SIDES]
    boxed = _with_facts(eased, model, sides)
    if boxed is not Verdict.PASSES:
        return None if boxed is Verdict.FAILS else (names, [])
    sides = _fewest(eased, model, sides)
    names = list(dict.fromkeys(name for name, _ in sides))
    moments = _weakest_moment(eased, model, names) if has_functional(model, expr) else []
    return names, [*moments, _support(sides)]


def reached(model: Model, expr: Expr) -> Array:
    inner = (arg.symbols() for atom in model.symbols.closure(expr.symbols()) for arg in atom.args)
    return np.concatenate([expr.symbols(), *inner])


def _narrowed(eased: Eased, model: Model, expr: Expr) -> tuple[Eased, Expr]:
    """Of several `sup` and `inf` in the clause, one that is infinite by itself."""
    parts: dict[Span, list[Expr]] = {}
    for case in model.worst_cases:
        if case.statement == eased.clause.node.span:
            parts.setdefault(case.span, []).append(case.operand)
    for span in list(parts)[:_MOST_PARTS] if len(parts) > 1 else ():
        if replace(eased, part=span).verdict() is Verdict.FAILS:
            return replace(eased, part=span), Expr.concat(parts[span])
    return eased, expr


def _with_facts(eased: Eased, model: Model, facts: list[Fact]) -> Verdict:
    """It passes if these facts make the worst case finite, and leave the set a member."""
    statements = list(eased.statements())
    data: dict[str, Array] = {}
    for name, template in facts:
        block = _block_of(model, name)
        at, m, r = block.variables[name], f"droc_middle_of_{name}", f"droc_reach_of_{name}"
        text = "" if m in data else f"param {m}; param {r}; "
        data |= {m: block.centre[at], r: _REACH * block.scale[at]}
        (added,) = parse(
            f"random {name} {{ {text}{template.format(z=name, m=m, r=r)} }}"
        ).statements
        assert isinstance(added, tree.Random)
        for place, node in enumerate(statements):
            if isinstance(node, tree.Random) and name in _declarations((node,)):
                statements[place] = replace(node, body=node.body + added.body)

    def trial() -> Verdict:
        narrower = eased.model(tuple(statements), data)
        narrower.warnings.clear()
        if first_empty(narrower, eased.trials.options()) or narrower.warnings:
            return Verdict.UNKNOWN
        return feasibility(eased.trials.solve(narrower, False))

    return eased.trials.judge(trial)


def _fewest(eased: Eased, model: Model, sides: list[Fact]) -> list[Fact]:
    def test(kept: list[Fact]) -> Verdict:
        # Here the subset must go on being enough.
        enough = bool(kept) and _with_facts(eased, model, kept) is Verdict.PASSES
        return Verdict.FAILS if enough else Verdict.PASSES

    return shrink([sides], test, eased.trials.expired).kept


def _weakest_moment(eased: Eased, model: Model, names: list[str]) -> list[str]:
    for template, (what, example) in _MOMENTS.items():
        if _with_facts(eased, model, [(name, template) for name in names]) is Verdict.PASSES:
            if "mu" not in example and _mean_is_fixed(model, names[0]):
                example = "std({z}) <= s"
            return [f"{what} of {quoted(names)} (`{example.format(z=names[0])}`)"]
    return []


def _mean_is_fixed(model: Model, name: str) -> bool:
    block = _block_of(model, name)
    mean = block.root.mean
    return mean is not None and bool(np.isfinite(mean[block.variables[name]]).all())


def _block_of(model: Model, name: str) -> RandomBlock:
    return next(block for block in model.blocks if name in block.variables)


def _support(sides: list[Fact]) -> str:
    phrases = []
    for name in dict.fromkeys(name for name, _ in sides):
        own = [_SIDES[side] for other, side in sides if other == name]
        what, example = own[0] if len(own) == 1 else ("bounds", "lo <= {z} <= hi")
        phrases.append(f"{what} on `{name}` (`{example.format(z=name)}`)")
    return listed(phrases)


def _declarations(statements: tuple[tree.Node, ...]) -> dict[str, tree.Declared]:
    blocks = (node for node in statements if isinstance(node, tree.Random))
    return {declared.name.id: declared for block in blocks for declared in block.variables}
