"""Which terms get a `let` of their own, so that the text is shallow and of linear size."""

from collections import Counter
from collections.abc import Mapping, Sequence

from droc import limits
from droc.atoms.table import BUILT_IN
from droc.frontend import functions
from droc.modelling.places import span_at
from droc.modelling.terms import Kind, Term, inputs

_DEEPEST = 40
_DEEPEST_LINK = 10  # of a chain of `let` statements, several of which the audit has on its stack
_LARGEST_REPEATED = 40  # terms
_GROUPS = {"+": "+", "-": "+", "*": "*", "/": "*", "@": "*", "and": "and", "or": "or"}
_LEAVES = (Kind.NUMBER, Kind.DATA, Kind.SYMBOL, Kind.SIZE, Kind.NAMED, Kind.FUNCTION)
_SYNTAX = (Kind.TEXT, Kind.ABSENT, Kind.SLICE, Kind.RELATION, Kind.LAW, Kind.FAMILY, Kind.ARGUMENT)


def named_terms(terms: Sequence[Term], roots: Sequence[Term]) -> set[Term]:
    """`terms` has each after its inputs."""
    depth: dict[Term, int] = {}
    for term in terms:
        depth[term] = _depth(term, depth) if term.operands else 1
    deepest = _DEEPEST if max(depth.values(), default=0) <= _DEEPEST else _DEEPEST_LINK
    uses = Counter([*roots, *(inner for term in terms for inner in inputs(term))])
    named: set[Term] = set()
    size: dict[Term, int] = {}
    for term in terms:
        depth[term] = size[term] = 1
        if term.kind is Kind.NAMED or term.kind is Kind.FUNCTION:
            named.add(term)
        if term.kind in _LEAVES or not term.operands:
            continue
        deep, large = _depth(term, depth), 1 + sum(size[inner] for inner in term.operands)
        is_wanted = deep > deepest or uses[term] > 1 and large > _LARGEST_REPEATED
        if is_wanted and not term.free and _is_value(term):
            named.add(term)
            continue
        depth[term], size[term] = deep, large
        if term.free and term.place:
            where = span_at(term.place)
            limits.enforce(deep, limits.NESTING_DEPTH, "depth inside a function or family", where)
            limits.enforce(large, limits.SOURCE_CHARACTERS, "terms of a function or family", where)
    return named


def continues(term: Term) -> bool:
    """Whether it only adds operands to its first one, as (a + b) + c and max(max(a, b), c) do."""
    first = term.operands[0]
    if first.kind is not term.kind:
        return False
    if term.kind is Kind.OPERATOR:
        return _GROUPS[first.detail] == _GROUPS[term.detail]
    is_extreme = term.kind is Kind.CALL and term.detail in (("max", ()), ("min", ()))
    return (
        is_extreme and first.detail == term.detail and len(first.operands) > 1 < len(term.operands)
    )


def _depth(term: Term, known: Mapping[Term, int]) -> int:
    first, *rest = map(known.__getitem__, term.operands)
    return max([first - continues(term), *rest]) + 1


def _is_value(term: Term) -> bool:
    """A distance, a law or a reference measure is read from its syntax, so it stays in place."""
    if term.kind is Kind.CALL:
        return term.detail[0] in BUILT_IN or functions.find(term.detail[0]) is not None
    if term.kind is Kind.LIST:
        return all(map(_is_value, term.operands))
    return term.kind not in _SYNTAX
