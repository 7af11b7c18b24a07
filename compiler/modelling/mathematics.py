"""A syntax tree as LaTeX, for notebooks."""

import re
from collections.abc import Iterable, Iterator, Sequence

from droc.reports.latex import GREEK
from droc.syntax import tree
from droc.syntax.printer import OR, POWER, PRIMARY, SUM, number, precedence

_LONGEST = 20_000  # characters; a browser is slow to set more
_SIGNS = {
    "*": r" \cdot ",
    "@": r" \, ",
    "<=": r" \le ",
    ">=": r" \ge ",
    "==": " = ",
    "!=": r" \ne ",
    "<<": r" \preceq ",
    ">>": r" \succeq ",
    "and": r" \wedge ",
    "or": r" \vee ",
    "in": r" \in ",
    "~": r" \sim ",
}
_FENCES = {
    "abs": (r"\left|", r"\right|"),
    "norm": (r"\left\|", r"\right\|"),
    "sqrt": (r"\sqrt{", "}"),
    "pos": (r"\left(", r"\right)_+"),
}
_WORDS = {"sum": r"\sum", "sup": r"\sup_{\mathbb{P}}", "inf": r"\inf_{\mathbb{P}}"}


def typeset(statements: Iterable[tree.Node]) -> str | None:
    """None for a long one, which a notebook then shows as text."""
    nodes = list(statements)
    is_model = any(isinstance(node, tree.Var) for node in nodes)
    rows = [
        ("subject to" if is_model and isinstance(node, tree.Assertion) else word, body)
        for node in nodes
        for word, body in _rows(node)
    ]
    lines = r" \\ ".join(rf"\text{{{word}}} & {body}" for word, body in rows)
    is_plain = len(rows) == 1 and not rows[0][0]
    whole = rows[0][1] if is_plain else rf"\begin{{array}}{{ll}} {lines} \end{{array}}"
    return rf"$\displaystyle {whole}$" if rows and len(whole) <= _LONGEST else None


def _rows(node: tree.Node) -> Iterator[tuple[str, str]]:
    match node:
        case tree.Param():
            value = f" = {_math(node.default)}" if node.default else ""
            yield "given", _declared(node.declared) + value
        case tree.Var():
            own = _math(node.declared.name)
            kinds = [rf"\text{{{kind}}}" for kind in node.kinds]
            rule = [rf"\text{{affine in }} {_listed(node.adapts)}"] if node.adapts else []
            bounds = [own + _sign(sign) + _math(bound) for sign, bound in node.bounds]
            yield "variable", r",\ ".join([_declared(node.declared), *kinds, *rule, *bounds])
        case tree.Let():
            arguments = f"({_listed(node.parameters)})" if node.parameters else ""
            yield "let", f"{_math(node.name)}{arguments} = {_math(node.body)}"
        case tree.Random():
            yield "random", r",\ ".join(map(_declared, node.variables))
            yield from _inside(node.body)
        case tree.Regime():
            yield "regime", rf"\text{{of weight }} {_math(node.weight)}{_loops(node.loops)}"
            yield from _inside(node.body)
        case tree.Goal():
            yield node.verb, _math(node.body)
        case tree.Membership():
            law = _math(node.target) + _sign(node.operator) + _math(node.law)
            yield "", law + _loops(node.loops)
        case tree.Assertion():
            label = rf" \qquad ({_upright(node.label.id)})" if node.label else ""
            yield "", _math(node.body) + _loops(node.loops) + label


def _inside(body: Iterable[tree.Node]) -> Iterator[tuple[str, str]]:
    for word, row in (row for node in body for row in _rows(node)):
        yield "", rf"\quad \text{{{word} }} {row}" if word else rf"\quad {row}"


def _declared(node: tree.Declared) -> str:
    sizes = r" \times ".join(map(_math, node.shape or ()))
    return _math(node.name) + (rf" \in \mathbb{{R}}^{{{sizes}}}" if sizes else "")


def _loops(loops: Iterable[tree.Loop]) -> str:
    return "".join(
        rf" \quad \forall {_math(own.name)} \in {_math(own.values)}"
        + (f" : {_math(own.condition)}" if own.condition else "")
        for own in loops
    )


def _math(node: tree.Node, least: int = OR) -> str:
    text = _bare(node)
    return rf"\left({text}\right)" if precedence(node) < least else text


def _bare(node: tree.Node) -> str:
    match node:
        case tree.Number():
            return re.sub(r"(.*)e\+?(-?)0*(\d+)", r"{\1 \\cdot 10^{\2\3}}", number(node.value))
        case tree.Name():
            if node.id == "inf" or node.id in GREEK.split():
                return "{\\" + node.id.replace("inf", "infty") + "}"
            return node.id if len(node.id) == 1 and node.id != "_" else _upright(node.id)
        case tree.Text():
            return _upright(node.value)
        case tree.Chain():
            return _joined(node.operands, node.operators, precedence(node) + 1)
        case tree.Comparison():
            return _joined(node.operands, node.relations, SUM)
        case tree.Logical():
            signs = [node.operator] * (len(node.operands) - 1)
            return _joined(node.operands, signs, precedence(node) + 1)
        case tree.Not():
            return rf"\neg {_math(node.operand, PRIMARY)}"
        case tree.Negation():
            return f"-{_math(node.operand, POWER)}"
        case tree.Power():
            return f"{{{_math(node.base, PRIMARY)}}}^{{{_math(node.exponent)}}}"
        case tree.Transpose():
            return rf"{{{_math(node.operand, PRIMARY)}}}^\top"
        case tree.Index():
            return f"{{{_math(node.target, PRIMARY)}}}_{{{_listed(node.subscripts)}}}"
        case tree.Slice():
            ends = (node.start, node.stop, *filter(None, [node.step]))
            return "{:}".join(_math(end) if end else "" for end in ends)
        case tree.ListOf():
            return rf"\left[{_listed(node.items)}\right]"
        case tree.Generator():
            return rf"\left[{_math(node.item)}{_loops(node.loops)}\right]"
        case tree.Expectation():
            return _functional("E", node.operand, node.given)
        case tree.Probability():
            return _functional("P", node.event, node.given)
    assert isinstance(node, tree.Call)
    return _call(node)


def _call(node: tree.Call) -> str:
    word, args = node.function.id, node.args
    if word in _FENCES and not node.keywords and 1 <= len(args) <= 1 + (word == "norm"):
        order = "".join(f"_{{{_math(p)}}}" for p in args[1:])
        return _math(args[0]).join(_FENCES[word]) + order
    keywords = (f"{_upright(keyword.id)} = {_math(value)}" for keyword, value in node.keywords)
    inside = r",\ ".join([*map(_math, args), *keywords])
    return rf"{_WORDS.get(word) or _upright(word)}\left({inside}\right)"


def _functional(letter: str, operand: tree.Node, given: tree.Node | None) -> str:
    condition = rf" \mid {_math(given)}" if given else ""
    return rf"\mathbb{{{letter}}}\left[{_math(operand)}{condition}\right]"


def _joined(operands: Sequence[tree.Node], signs: Sequence[str], least: int) -> str:
    joints = ("", *map(_sign, signs))
    return "".join(joint + _math(own, least) for joint, own in zip(joints, operands, strict=True))


def _listed(nodes: Iterable[tree.Node]) -> str:
    return r",\ ".join(map(_math, nodes))


def _sign(sign: str) -> str:
    return _SIGNS.get(sign, f" {sign} ")


def _upright(text: str) -> str:
    """Characters that mean something to LaTeX, Markdown or HTML become dots."""
    plain = re.sub(r"[^\w .,:/+()-]", ".", text).replace("_", r"\_").replace(" ", r"\ ")
    return rf"\mathrm{{{plain}}}"
