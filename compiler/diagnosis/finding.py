"""A reason for a failed solve, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from droc.ir.source import Span, printable

_WIDEST_EXCERPT = 120
_MOST_SHOWN = 20


@dataclass(frozen=True)
class Culprit:
    span: Span
    label: str


@dataclass(frozen=True)
class Diagnosis:
    """`kind` is conflict, clashing_facts, runaway, infinite_worst_case or uncertain_equality."""

    kind: str
    message: str
    culprits: tuple[Culprit, ...]
    hint: str
    notes: tuple[str, ...] = ()

    @property
    def lines(self) -> list[int]:
        return sorted({culprit.span.line for culprit in self.culprits})

    def to_dict(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "message": self.message,
            "lines": self.lines,
            "culprits": [
                {
                    "line": c.span.line,
                    "column": c.span.column,
                    "text": c.span.text,
                    "label": c.label,
                }
                for c in self._in_order()
            ],
            "hint": self.hint,
            "notes": list(self.notes),
        }

    def __str__(self) -> str:
        return f"{printable(self.message)}\n{self.evidence()}"

    def evidence(self) -> str:
        """All but the message: the source lines with their marks, the notes and the hint."""
        culprits = self._in_order()
        margin = " " * len(str(max(self.lines, default="")))
        lines = [f"{margin}--> {printable(c.span.source.name)}" for c in culprits[:1]]
        for (number, text), own in groupby(culprits[:_MOST_SHOWN], lambda c: _window(c.span)[:2]):
            lines += [f"{margin} |", f"{number:>{len(margin)}} | {printable(text)}"]
            lines += [f"{margin} | {_marks(c.span)} {printable(c.label)}".rstrip() for c in own]
        if len(culprits) > _MOST_SHOWN:
            lines.append(f"{margin} | and {len(culprits) - _MOST_SHOWN} more, which --json lists")
        lines += [f"{margin} = note: {printable(note)}" for note in self.notes]
        return "\n".join([*lines, f"{margin} = help: {printable(self.hint)}"])

    def _in_order(self) -> list[Culprit]:
        return sorted(self.culprits, key=lambda culprit: culprit.span.start)


def listed(items: Sequence[str], joint: str = "and", most: int = 6) -> str:
    """As in "a, b and c"; a long list ends in a count."""
    if len(items) > most:
        items = [*items[: most - 1], f"{len(items) - most + 1} more"]
    return f" {joint} ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def quoted(names: Sequence[str]) -> str:
    return listed([f"`{name}`" for name in names])


def _window(span: Span) -> tuple[int, str, int]:
    """The span's line, as much of its text as is shown, and where the span starts in that."""
    indent = span.column - 1
    text = span.source.text[span.start - indent :].partition("\n")[0]
    skipped = max(0, indent - _WIDEST_EXCERPT // 2) if len(text) > _WIDEST_EXCERPT else 0
    return span.line, text[skipped : skipped + _WIDEST_EXCERPT], indent - skipped


def _marks(span: Span) -> str:
    _, text, indent = _window(span)
    return " " * indent + "^" * max(1, min(span.end - span.start, len(text) - indent))
