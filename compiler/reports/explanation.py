"""The derivation of a program, as text."""

import textwrap

from droc.ir.model import Model
from droc.ir.source import printable
from droc.methods.method import Plan
from droc.reports.derivation import Derivation, Section, derivation_of

_WIDTH = 100
_LABEL = 11


def explain(plan: Plan, model: Model | None = None) -> str:
    return as_text(derivation_of(plan, model))


def as_text(derivation: Derivation) -> str:
    result = [f"result: {derivation.problem_class}"]
    result += [_labelled(2, name, text) for name, text in derivation.result()]
    return "\n\n".join([*map(_section, derivation.sections), "\n".join(result)])


def _section(section: Section) -> str:
    lines = [f"{section.place}: {section.statement}".removesuffix(": ")]
    lines += [_labelled(2, "scaling", text) for text in section.scaling]
    for number, entry in enumerate(section.steps, 1):
        lines.append(f"{number:>3}. {printable(entry.rule)} [{entry.guarantee}]")
        lines += [_labelled(5, name, text) for name, text in entry.details()]
    if section.remainder:
        lines.append(_wrapped("  ", section.remainder))
    return "\n".join(lines)


def _labelled(indent: int, name: str, text: str) -> str:
    return _wrapped(f"{'':{indent}}{name + ':':{_LABEL}}", text)


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        printable(text),
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * len(lead),
        break_on_hyphens=False,
    )
