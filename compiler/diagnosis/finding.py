"""A reason for a failed solve, and how it is shown."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

from droc.ir.source import Span, printable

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
        lines = [f"{margin}--> {printable(c.span.file)}" for c in culprits[:1]]
        shown = [(c.span.line, *c.span.underlined(), c.label) for c in culprits[:_MOST_SHOWN]]
        for (number, text), own in groupby(shown, lambda row: row[:2]):
            lines += [f"{margin} |", f"{number:>{len(margin)}} | {text}"]
            lines += [
                f"{margin} | {carets} {printable(label)}".rstrip() for _, _, carets, label in own
            ]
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
