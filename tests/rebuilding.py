"""Builds a `droc.Model` from a model file, by the calls and operators that a user would write."""

import operator
from collections import ChainMap
from functools import reduce

import numpy as np

import droc
import droc.modelling as dm
from droc.syntax import tree
from droc.syntax.parser import parse

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "@": operator.matmul,
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "<<": operator.lshift,
    ">>": operator.rshift,
    "and": operator.and_,
    "or": operator.or_,
}


def assert_same(first, second):
    for part in ("K", "sense", "offset", "guarantee"):
        assert getattr(first, part) == getattr(second, part)
    for part in ("c", "b", "integer"):
        assert np.array_equal(getattr(first, part), getattr(second, part))
    assert first.A.shape == second.A.shape and not (first.A != second.A).nnz


def rebuilt(path):
    builder = Builder(path.parent)
    names = ChainMap({"pi": dm.pi, "inf": dm.inf})
    for node in parse(path.read_text("utf-8")).statements:
        builder.statement(node, names)
    return builder.model


def symbolic(value):
    """Arithmetic on plain numbers and lists is left to droc, as it is in a file."""
    return (
        value if isinstance(value, dm.Expression) else dm.Expression(dm.expression.value_of(value))
    )


class Builder:
    def __init__(self, folder):
        self.model, self.folder, self.count = droc.Model(), folder, 0

    def statement(self, node, names):
        m = self.model
        match node:
            case tree.Param():
                self.param(node, names)
            case tree.Var():
                kinds = dict.fromkeys(node.kinds, True)
                adapts = [self.value(each, names) for each in node.adapts]
                self.variable(node, names, m.var, m.require, **kinds, adapts=adapts)
            case tree.Let() if node.parameters is None:
                value = self.value(node.body, names)
                is_event = isinstance(value, dm.Condition)
                names[node.name.id] = value if is_event else m.let(node.name.id, value)
            case tree.Let():
                self.function(node, names)
            case tree.Random():
                first = None
                for own in node.variables:
                    z = m.random(own.name.id, self.shape(own, names), joint=first)
                    names[own.name.id], first = z, z if first is None else first
                self.facts(node.body, names.new_child(), Block(m, first))
            case tree.Assertion():
                label, using = (own and own.id for own in (node.label, node.using))
                m.require(self.family(node.body, node.loops, names), label=label, using=using)
            case tree.Goal():
                using = node.using
                getattr(m, node.verb)(self.value(node.body, names), using=using and using.id)

    def facts(self, body, names, part):
        for node in body:
            match node:
                case tree.Param():
                    self.param(node, names, self.local(node.declared.name.id))
                case tree.Var():
                    word = self.local(node.declared.name.id)
                    declare = lambda _, shape, word=word, **rest: part.unknown(word, shape, **rest)  # noqa: E731
                    self.variable(node, names, declare, part.assume, symmetric=bool(node.kinds))
                case tree.Let() if node.parameters is None:
                    names[node.name.id] = self.value(node.body, names)
                case tree.Let():
                    self.function(node, names)
                case tree.Regime():
                    for inner in self.rounds(node.loops, names):
                        regime = part.regime(self.value(node.weight, inner))
                        self.facts(node.body, inner.new_child(), regime)
                case tree.Membership():
                    part.assume(self.family(node, node.loops, names))
                case _:
                    label = node.label and node.label.id
                    part.assume(self.family(node.body, node.loops, names), label=label)

    def local(self, word):
        self.count += 1
        return f"{word}_{self.count}"

    def param(self, node, names, word=None):
        sizes = node.declared.shape or ()
        unknown = {k: s.id for k, s in enumerate(sizes) if isinstance(s, tree.Name)}
        unknown = {k: size for k, size in unknown.items() if size not in names}
        shape = [None if k in unknown else self.value(s, names) for k, s in enumerate(sizes)]
        value = node.default and self.value(node.default, names)
        word = word or node.declared.name.id
        own = names[node.declared.name.id] = self.model.param(word, value, shape or None)
        names.update({size: own.shape[k] for k, size in unknown.items()})

    def variable(self, node, names, declare, add, **options):
        bounds = [(sign, self.value(bound, names)) for sign, bound in node.bounds]
        for sign, keyword in ((">=", "lower"), ("<=", "upper")):
            if bounds and bounds[0][0] == sign:
                options[keyword] = bounds.pop(0)[1]
        word = node.declared.name.id
        own = names[word] = declare(word, self.shape(node.declared, names), **options)
        add(OPERATORS[sign](own, bound) for sign, bound in bounds)

    def function(self, node, names):
        words, known = [own.id for own in node.parameters], ChainMap(dict(names))
        names[node.name.id, "function"] = lambda *args: self.value(
            node.body, known.new_child(dict(zip(words, args, strict=True)))
        )

    def shape(self, declared, names):
        return [self.value(size, names) for size in declared.shape or ()]

    def rounds(self, loops, names):
        if not loops:
            yield names
            return
        for value in symbolic(self.value(loops[0].values, names)):
            yield from self.rounds(loops[1:], names.new_child({loops[0].name.id: value}))

    def family(self, member, loops, names):
        if not loops:
            return self.value(member, names)
        loop, condition = loops[0], loops[0].condition

        def bound(i):
            return names.new_child({loop.name.id: i})

        return dm.each(
            self.value(loop.values, names),
            lambda i: self.family(member, loops[1:], bound(i)),
            condition and (lambda i: self.value(condition, bound(i))),
        )

    def value(self, node, names):
        def of(inner):
            return inner and self.value(inner, names)

        match node:
            case tree.Number() | tree.Text():
                return node.value
            case tree.Name():
                return names[node.id] if node.id in names else names[node.id, "function"]
            case tree.ListOf():
                return [of(item) for item in node.items]
            case tree.Generator():
                return self.family(node.item, node.loops, names)
            case tree.Negation():
                inner = of(node.operand)
                return -(inner if isinstance(inner, float) else symbolic(inner))
            case tree.Chain():
                result = symbolic(of(node.operands[0]))
                for sign, operand in zip(node.operators, node.operands[1:], strict=True):
                    result = OPERATORS[sign](result, of(operand))
                return result
            case tree.Power():
                return symbolic(of(node.base)) ** of(node.exponent)
            case tree.Transpose():
                return symbolic(of(node.operand)).T
            case tree.Slice():
                return slice(of(node.start), of(node.stop), of(node.step))
            case tree.Index():
                return symbolic(of(node.target))[tuple(map(of, node.subscripts))]
            case tree.Expectation():
                return dm.E(of(node.operand), given=of(node.given))
            case tree.Probability():
                return dm.P(of(node.event), given=of(node.given))
            case tree.Comparison():
                sides = [symbolic(of(side)) for side in node.operands]
                links = zip(sides, node.relations, sides[1:], strict=False)
                return reduce(operator.and_, (OPERATORS[sign](a, b) for a, sign, b in links))
            case tree.Logical():
                return reduce(OPERATORS[node.operator], map(of, node.operands))
            case tree.Not():
                return ~of(node.operand)
            case tree.Membership():
                target = symbolic(of(node.target))
                return (target.in_ if node.operator == "in" else target.follows)(of(node.law))
        word, args = node.function.id, [of(arg) for arg in node.args]
        keywords = {name.id: of(value) for name, value in node.keywords}
        if (word, "function") in names:
            return names[word, "function"](*args)
        if word == "load":
            args[0] = self.folder / args[0]
        is_lone = len(args) == 1 and isinstance(node.args[0], tree.Generator)
        if word in ("sum", "mean", "max", "min") and is_lone and not node.args[0].listed:
            keywords.setdefault("axis", 0)
        return getattr(dm, word)(*args, **keywords)


class Block:
    """A model's `random` block, with the methods of a regime."""

    def __init__(self, model, z):
        self.model, self.z, self.assume = model, z, model.assume

    def unknown(self, *args, **options):
        return self.model.unknown(*args, of=self.z, **options)

    def regime(self, weight):
        return self.model.regime(weight, of=self.z)
