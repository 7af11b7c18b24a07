"""What the compiler did to each line of a model, gathered once for text, JSON, LaTeX and HTML."""

from collections import Counter
from dataclasses import asdict, dataclass, field
from typing import Any

from droc.ir.cones import Cone, Kind
from droc.ir.derivation import Step
from droc.ir.model import Model
from droc.ir.program import Guarantee
from droc.ir.sets import RandomBlock
from droc.ir.source import Span, printable
from droc.methods.method import Plan
from droc.passes.pipeline import Lowered
from droc.reports.notation import standardisation

_LONGEST_STATEMENT = 300
_MOST_SHAPES = 8

MEANINGS = {
    Guarantee.EXACT: "the result is the model's optimal value",
    Guarantee.CONSERVATIVE: "the decisions are feasible for the model, and the value is a bound",
    Guarantee.HEURISTIC: "the value need not be the optimum; the steps say what does hold",
}


@dataclass(frozen=True)
class Entry:
    """`condition` is what was checked or, if the step is not exact, why not."""

    rule: str
    guarantee: str
    theorem: str
    condition: str
    formula: str
    cones: str

    def details(self) -> list[tuple[str, str]]:
        why = "checked" if self.guarantee == Guarantee.EXACT else "not exact"
        rows = [("theorem", self.theorem), (why, self.condition), ("adds", self.cones)]
        return [(name, text) for name, text in rows if text]


@dataclass
class Section:
    """One statement. `cones` are those that no rule of its own added."""

    line: int | None
    statement: str
    scaling: list[str] = field(default_factory=list)
    steps: list[Entry] = field(default_factory=list)
    cones: str = ""

    @property
    def place(self) -> str:
        return f"line {self.line}" if self.line else "the whole model"

    @property
    def remainder(self) -> str:
        if self.cones:
            lead = "what remains is convex" if self.steps else "convex as it stands"
            return f"{lead}, and adds {self.cones}"
        return ""


@dataclass(frozen=True)
class Derivation:
    """`size` is None where there is no single program, and `method` then says why."""

    name: str
    sections: list[Section]
    problem_class: str
    guarantee: Guarantee
    size: dict[str, int] | None
    cones: str
    method: str
    solves: int = 0

    def result(self) -> list[tuple[str, str]]:
        rows = [("guarantee", f"{self.guarantee}: {MEANINGS[self.guarantee]}")]
        if self.size:
            whole = f" ({self.size['integers']} integer)" if self.size["integers"] else ""
            columns, height, filled = (
                counted(self.size[key], word)
                for key, word in (("columns", "variable"), ("rows", "row"), ("nonzeros", "nonzero"))
            )
            rows.append(("size", f"{columns}{whole}, {height}, {filled}"))
        rows += [("cones", self.cones), ("method", self.method)]
        if self.solves:
            rows.append(("solved", f"{counted(self.solves, 'auxiliary program')}, while compiling"))
        return [row for row in rows if row[1]]

    def to_dict(self) -> dict[str, Any]:
        content = {"class": self.problem_class, "guarantee": self.guarantee.value}
        steps = {"solves": self.solves, "derivation": [asdict(s) for s in self.sections]}
        return content | (self.size or {}) | steps


def derivation_of(plan: Plan, model: Model | None = None) -> Derivation:
    """A method does not know its model; without that, the scaling is left out."""
    outline, sections = plan.outline(), _Sections()
    model = plan.model if isinstance(plan, Lowered) else model
    by_step, own = _cones(plan)
    for block in model.blocks if model else ():
        sections.at(block.span).statement = _heading(block)
        sections.at(block.span).scaling = standardisation(block)
    for number, step in enumerate(outline.steps):
        sections.at(step.span).steps.append(_entry(step, by_step.get(number, Counter())))
    for span, cones in own.items():
        sections.at(span).cones = described(cones)
    if model and model.objective:
        sections.at(model.objective.span)
    size, method = None, ""
    if isinstance(plan, Lowered):
        matrix, integers = plan.program.A, len(plan.program.integer)
        size = {"columns": matrix.shape[1], "rows": matrix.shape[0], "nonzeros": matrix.nnz}
        size["integers"] = integers
    else:
        objection = plan.objection()
        method = objection.message if objection else "a shortcut, in place of one conic program"
    total: Counter[Cone] = Counter()
    for cones in (*by_step.values(), *own.values()):
        total.update(cones)
    return Derivation(
        model.source.name if model else "",
        sections.in_order(),
        outline.problem_class,
        outline.guarantee,
        size,
        described(total),
        method,
        outline.solves,
    )


def described(cones: Counter[Cone]) -> str:
    shapes = sorted(cones, key=lambda cone: (list(Kind).index(cone.kind), cone.size, cone.alpha))
    phrases = [_phrase(cone, cones[cone]) for cone in shapes[:_MOST_SHAPES]]
    if rest := shapes[_MOST_SHAPES:]:
        phrases.append(counted(sum(cones[cone] for cone in rest), "other cone"))
    return ", ".join(phrases)


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun.endswith("ty") else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


class _Sections:
    def __init__(self) -> None:
        self.found: dict[Span | None, Section] = {}

    def at(self, span: Span | None) -> Section:
        if span not in self.found:
            text = printable(" ".join(_without_comments(span.text).split())) if span else ""
            if len(text) > _LONGEST_STATEMENT:
                text = text[: _LONGEST_STATEMENT - 3] + "..."
            self.found[span] = Section(span.line if span else None, text)
        return self.found[span]

    def in_order(self) -> list[Section]:
        spans = sorted(self.found, key=lambda span: (span is None, span.start if span else 0))
        return [self.found[span] for span in spans]


def _without_comments(text: str) -> str:
    return " ".join(line if '"' in line else line.partition("#")[0] for line in text.split("\n"))


def _heading(block: RandomBlock) -> str:
    return printable(" ".join(block.span.text.partition("{")[0].split()))


def _entry(step: Step, cones: Counter[Cone]) -> Entry:
    rule = step.rule
    return Entry(
        rule.name,
        step.guarantee.value,
        rule.reference,
        step.condition,
        rule.formula,
        described(cones),
    )


def _cones(
    plan: Plan,
) -> tuple[dict[int, Counter[Cone]], dict[Span | None, Counter[Cone]]]:
    """The program's cones by the step that added them, and the others by statement."""
    by_step: dict[int, Counter[Cone]] = {}
    own: dict[Span | None, Counter[Cone]] = {}
    for constraint in plan.assembly.constraints if isinstance(plan, Lowered) else ():
        shape = constraint.cone.times(1)
        if shape == Cone(Kind.PSD, 2):
            shape = Cone(Kind.ROTATED, 3)  # as the program stores it
        if constraint.step < 0:
            own.setdefault(constraint.span, Counter())[shape] += constraint.cone.count
        else:
            by_step.setdefault(constraint.step, Counter())[shape] += constraint.cone.count
    return by_step, own


def _phrase(cone: Cone, count: int) -> str:
    if cone.is_linear:
        return counted(count, "equality" if cone.kind is Kind.ZERO else "inequality")
    return {
        Kind.SECOND_ORDER: f"{counted(count, 'second-order cone')} of size {cone.size}",
        Kind.ROTATED: f"{counted(count, 'rotated cone')} of size {cone.size}",
        Kind.EXPONENTIAL: counted(count, "exponential cone"),
        Kind.POWER: f"{counted(count, 'power cone')} with exponent {cone.alpha:.4g}",
        Kind.PSD: f"{counted(count, 'semidefinite cone')} of order {cone.size}",
    }[cone.kind]
