"""The derivation of a program, as text."""

from collections import Counter

from droc.ir.cones import Cone, Kind
from droc.passes.method import Method
from droc.passes.pipeline import Lowered


def explain(plan: Lowered | Method) -> str:
    outline = plan.outline()
    cones = plan.cones_by_step() if isinstance(plan, Lowered) else {}
    lines, place = [], None
    for number, step in enumerate(outline.steps):
        if step.span and step.span != place:
            lines += ["", f"line {step.span.line}: {step.span.excerpt}"]
        place = step.span
        lines.append(f"  {step.rule.name} [{step.guarantee}]")
        details = {
            "theorem": step.rule.theorem,
            "because": step.condition,
            "adds": _listed(cones.get(number)),
        }
        lines += [f"    {name}: {text}" for name, text in details.items() if text]
    lines += ["", f"result: {outline.problem_class}, {outline.guarantee}"]
    return "\n".join(lines).lstrip()


def _listed(cones: Counter[Cone] | None) -> str:
    return ", ".join(_counted(cone, count) for cone, count in (cones or {}).items())


def _counted(cone: Cone, count: int) -> str:
    if cone.is_linear:
        stem = "equalit" if cone.kind is Kind.ZERO else "inequalit"
        return f"{count} {stem}{'y' if count == 1 else 'ies'}"
    size = f"order {cone.size}" if cone.kind is Kind.PSD else f"size {cone.size}"
    return f"{count} {cone.kind.replace('_', '-')} cone{'s' * (count != 1)} of {size}"
