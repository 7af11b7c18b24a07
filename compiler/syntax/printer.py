"""A syntax tree as text, which the parser reads back as the same tree."""

from collections.abc import Iterable, Sequence

from droc.ir.errors import ModelError
from droc.syntax import tree

# How tightly each kind of expression binds, loosest first.
OR, AND, NOT, RELATION, SUM, PRODUCT, SIGN, POWER, PRIMARY = range(9)


def printed(statements: Iterable[tree.Node]) -> str:
    printer = Printer()
    printer.statements(statements)
    return printer.text


def precedence(node: tree.Node) -> int:
    match node:
        case tree.Logical():
            return OR if node.operator == "or" else AND
        case tree.Chain():
            return SUM if node.operators[0] in "+-" else PRODUCT
    levels = {tree.Not: NOT, tree.Comparison: RELATION, tree.Negation: SIGN, tree.Power: POWER}
    return levels.get(type(node), PRIMARY)


def number(value: float) -> str:
    return repr(value).removesuffix(".0")


class Printer:
    """`extents` has where each node starts and ends in the text, by the node's `id`."""

    def __init__(self) -> None:
        self.extents: dict[int, tuple[int, int]] = {}
        self._parts: list[str] = []
        self._length = 0

    @property
    def text(self) -> str:
        return "".join(self._parts)

    def statements(self, nodes: Iterable[tree.Node], indent: str = "") -> None:
        for node in nodes:
            self._write(indent)
            start = self._length
            self._statement(node, indent)
            self.extents[id(node)] = start, self._length
            self._write("\n")

    def expression(self, node: tree.Node, least: int = OR) -> None:
        """In parentheses, if it binds less tightly than `least`."""
        start = self._length
        if precedence(node) < least or isinstance(node, tree.Generator) and not node.listed:
            self._write("(")
            self._bare(node)
            self._write(")")
        else:
            self._bare(node)
        self.extents[id(node)] = start, self._length

    def _write(self, text: str) -> None:
        self._parts.append(text)
        self._length += len(text)

    def _after(self, words: str, node: tree.Node | None, least: int = OR) -> None:
        if node is not None:
            self._write(words)
            self.expression(node, least)

    def _listed(self, opener: str, nodes: Sequence[tree.Node], closer: str) -> None:
        self._write(opener)
        for k, node in enumerate(nodes):
            self._after(", " if k else "", node)
        self._write(closer)

    def _joined(self, operands: Sequence[tree.Node], joints: Iterable[str], least: int) -> None:
        for joint, operand in zip(("", *joints), operands, strict=True):
            self._after(joint, operand, least)

    def _loops(self, loops: Iterable[tree.Loop]) -> None:
        for loop in loops:
            self._after(" for ", loop.name)
            self._after(" in ", loop.values, SUM)
            self._after(" if ", loop.condition)

    def _block(self, body: Sequence[tree.Node], indent: str) -> None:
        self._write(" {\n")
        self.statements(body, indent + "  ")
        self._write(indent + "}")

    def _statement(self, node: tree.Node, indent: str) -> None:
        match node:
            case tree.Param():
                self._after("param ", node.declared)
                self._after(" = ", node.default)
            case tree.Var():
                self._after("var ", node.declared)
                self._write("".join(f" {kind}" for kind in node.kinds))
                if node.adapts:
                    self._listed(" adapts(", node.adapts, ")")
                for k, (relation, bound) in enumerate(node.bounds):
                    self._after(f"{',' if k else ''} {relation} ", bound, SUM)
            case tree.Let():
                self._after("let ", node.name)
                if node.parameters is not None:
                    self._listed("(", node.parameters, ")")
                self._after(" = ", node.body)
            case tree.Random():
                self._listed("random ", node.variables, "")
                self._block(node.body, indent)
            case tree.Regime():
                self._after("regime ", node.weight, SUM)
                self._loops(node.loops)
                self._block(node.body, indent)
            case tree.Goal():
                self._after(f"{node.verb} ", node.body)
                self._after(" using ", node.using)
            case tree.Assertion():
                self._after(f"{node.label.id}: " if node.label else "", node.body)
                self._loops(node.loops)
                self._after(" using ", node.using)
            case tree.Membership():
                self.expression(node.target)
                self._after(f" {node.operator} ", node.law, SUM)
                self._loops(node.loops)
            case _:
                self.expression(node)

    def _bare(self, node: tree.Node) -> None:
        match node:
            case tree.Name():
                self._write(node.id)
            case tree.Number():
                self._write(number(node.value))
            case tree.Index():
                self.expression(node.target, PRIMARY)
                self._listed("[", node.subscripts, "]")
            case tree.Chain():
                joints = (sign if sign in "*/" else f" {sign} " for sign in node.operators)
                self._joined(node.operands, joints, precedence(node) + 1)
            case tree.Comparison():
                self._joined(node.operands, (f" {sign} " for sign in node.relations), SUM)
            case tree.Logical():
                joints = (f" {node.operator} " for _ in node.operands[1:])
                self._joined(node.operands, joints, precedence(node) + 1)
            case tree.Not():
                self._after("not ", node.operand, NOT)
            case tree.Negation():
                self._after("-", node.operand, POWER)
            case tree.Power():
                self.expression(node.base, PRIMARY)
                self._after("^", node.exponent, SIGN)
            case tree.Transpose():
                # The point of `2.T` would belong to the number.
                self.expression(node.operand, PRIMARY + isinstance(node.operand, tree.Number))
                self._write(".T")
            case tree.Call():
                self._call(node)
            case tree.Expectation():
                self._functional("E[", node.operand, node.given)
            case tree.Probability():
                self._functional("P[", node.event, node.given)
            case tree.ListOf():
                self._listed("[", node.items, "]")
            case tree.Generator():
                self._after("[" * node.listed, node.item)
                self._loops(node.loops)
                self._write("]" * node.listed)
            case tree.Slice():
                self._after("", node.start)
                self._write(":")
                self._after("", node.stop)
                self._after(":", node.step)
            case tree.Text():
                self._write(_quoted(node.value))
            case tree.Declared():
                self.expression(node.name)
                if node.shape is not None:
                    self._listed("[", node.shape, "]")
            case _:
                raise TypeError(f"{type(node).__name__} is not an expression")

    def _functional(self, opener: str, operand: tree.Node, given: tree.Node | None) -> None:
        self._after(opener, operand)
        self._after(" | ", given)
        self._write("]")

    def _call(self, node: tree.Call) -> None:
        self._write(f"{node.function.id}(")
        if len(node.args) == 1 and not node.keywords and isinstance(node.args[0], tree.Generator):
            self._bare(node.args[0])
        else:
            self._listed("", node.args, "")
        for k, (name, value) in enumerate(node.keywords):
            self._after(f"{', ' if k or node.args else ''}{name.id} = ", value)
        self._write(")")


def _quoted(text: str) -> str:
    mark = "'" if '"' in text else '"'
    if mark in text or "\n" in text or "\r" in text:
        raise ModelError(f"text cannot hold a line break or both kinds of quote, as {text!r} does")
    return mark + text + mark
