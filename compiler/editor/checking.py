"""The faults of a model that show without solving anything."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from pathlib import Path

import numpy as np

from droc.algebra.intervals import forget_atom_bounds
from droc.editor.convexity import check_convexity
from droc.editor.files import DataFiles
from droc.editor.recording import RecordingReader, Superseded
from droc.editor.scopes import Definition, Role, Scopes
from droc.editor.statements import Parsed, Statement
from droc.frontend.dataflow import descendants
from droc.frontend.evaluator import CONSTANTS
from droc.frontend.vocabulary import vocabulary
from droc.ir.errors import DrocError, did_you_mean
from droc.ir.model import Model
from droc.ir.source import Span
from droc.passes import registry
from droc.syntax import tree
from droc.syntax.tokens import Token


class Severity(IntEnum):
    """Numbered as in the Language Server Protocol."""

    ERROR = 1
    WARNING = 2
    INFORMATION = 3


@dataclass(frozen=True)
class Finding:
    start: int
    end: int
    message: str
    severity: Severity = Severity.ERROR

    @staticmethod
    def of(error: DrocError, fallback: Span | None = None) -> "Finding":
        lines = [error.message, *(f"note: {note}" for note in error.notes)]
        lines += [f"help: {error.hint}"] if error.hint else []
        span = error.span or fallback
        return Finding(span.start if span else 0, span.end if span else 0, "\n".join(lines))


class Checker:
    """Reads each statement in turn, and goes on after a fault.

    A statement that uses what a faulty one declares would only repeat that fault, or show a false
    one. It is searched for unknown names, and nothing else is said of it.
    """

    def __init__(
        self,
        scopes: Scopes,
        parsed: Parsed,
        folder: Path,
        files: DataFiles,
        is_superseded: Callable[[], bool] = lambda: False,
    ) -> None:
        self.scopes, self.parsed, self.files = scopes, parsed, files
        self.model = Model(parsed.tree.source, parsed.tree)
        self.reader = RecordingReader(self.model, {}, folder, files, {})
        self.reader.evaluator.is_superseded = self._is_superseded = is_superseded
        self.records = self.reader.evaluator.records
        self.findings = [Finding.of(error) for error in parsed.errors]
        self._doubtful: set[Definition] = set()
        self._sound: list[Span] = []

    def run(self) -> "Checker":
        with np.errstate(all="ignore"):
            for statement, nodes in self._statements():
                self._read(statement, nodes)
            forget_atom_bounds(self.model.symbols)
            if self._sound and not self.findings:
                self._attempt(self.reader.finished, self._sound[0])
                self.files.forget_unused()
            self._check_convexity()
        self.findings = list(dict.fromkeys([*self.findings, *self._warnings()]))
        return self

    def _statements(self) -> Iterator[tuple[Statement, list[tree.Node]]]:
        pending = list(self.parsed.tree.statements[::-1])
        for statement in self.scopes.statements:
            nodes = []
            while pending and pending[-1].span.start < statement.end:
                nodes.append(pending.pop())
            yield statement, nodes

    def _read(self, statement: Statement, nodes: list[tree.Node]) -> None:
        scopes, parts = self.scopes, list(statement.walk())
        tokens = [token for part in parts for token in part.tokens if token.type == "NAME"]
        lacking = [part.tokens[1] for part in parts if self._lacks_value(part)]
        self.findings += map(_without_value, lacking)
        is_whole = self.parsed.faulty.isdisjoint(parts)
        is_sound = is_whole and not lacking
        is_sound = is_sound and self._doubtful.isdisjoint(map(scopes.definition_of, tokens))
        for node in nodes:
            if not is_sound:
                with suppress(Exception):  # only for the shapes that it records
                    self.reader.statement(node)
                self.findings += self._unknown_names(node, tokens) if is_whole else []
            elif is_sound := self._attempt(partial(self.reader.statement, node), node.span):
                self._sound.append(node.span)
            self.reader.evaluator.in_let = self.reader.evaluator.in_facts = False
        if not is_sound:
            declared = (scopes.definitions.get(token.span.start) for token in tokens)
            self._doubtful.update(filter(None, declared), self._bounded(nodes))

    def _lacks_value(self, statement: Statement) -> bool:
        kinds = [token.type for token in statement.tokens]
        is_param = kinds[:2] == ["PARAM", "NAME"] and statement not in self.parsed.faulty
        return is_param and "_EQUALS" not in kinds

    def _bounded(self, nodes: list[tree.Node]) -> Iterator[Definition]:
        """The decisions whose sign these statements might have shown."""
        for node in nodes:
            if isinstance(node, tree.Assertion) and isinstance(node.body, tree.Comparison):
                for side in node.body.operands:
                    name = side.target if isinstance(side, tree.Index) else side
                    token = isinstance(name, tree.Name) and self.scopes.token_at(name.span.start)
                    found = token and self.scopes.definition_of(token)
                    if found and found.role is Role.DECISION:
                        yield found

    def _attempt(self, work: Callable[[], object], span: Span) -> bool:
        try:
            work()
        except DrocError as error:
            self.findings.append(Finding.of(error, span))
        except Exception as error:  # the other statements can still be checked
            message = f"droc could not check this: {type(error).__name__}: {error}"
            self.findings.append(Finding(span.start, span.end, message, Severity.WARNING))
        else:
            return True
        return False

    def _unknown_names(self, node: tree.Node, tokens: list[Token]) -> list[Finding]:
        scopes, inside = self.scopes, list(descendants([node]))
        # What follows `~` has words of its own, such as the reference measure of a density.
        laws = [own.law.span for own in inside if isinstance(own, tree.Membership)]
        places = {own.span.start for own in inside if isinstance(own, tree.Name | tree.Call)}
        for token in tokens:
            at, name = token.span.start, token.text
            if at not in places or at not in scopes.uses or scopes.definition_of(token):
                continue
            is_call, words = scopes.uses[at], vocabulary()
            is_in_law = is_call and any(law.contains(token.span) for law in laws)
            is_form = name in self.reader.evaluator.forms or registry.fact(name)
            if not (is_in_law or is_form or name in words or name in CONSTANTS):
                known = [
                    *(own.token.text for own in scopes.visible(at)),
                    *(words if is_call else ()),
                ]
                message = f"unknown {'function' if is_call else 'name'} `{name}`"
                return [Finding.of(DrocError(message, token.span, did_you_mean(name, known)))]
        return []

    def _check_convexity(self) -> None:
        model, sound = self.model, {span.start for span in self._sound}
        for own in [*(r.constraint for r in model.requirements), model.objective]:
            if self._is_superseded():
                raise Superseded
            if own is None or own.span is None or own.span.start not in sound:
                continue
            if not self._uses_doubtful(own.span):  # a later statement may have bounded a decision
                self._attempt(partial(check_convexity, model.symbols, own), own.span)

    def _uses_doubtful(self, span: Span) -> bool:
        scopes = self.scopes
        tokens = scopes.tokens[
            scopes.tokens_before(span.start - 1) : scopes.tokens_before(span.end)
        ]
        return not self._doubtful.isdisjoint(map(scopes.definition_of, tokens))

    def _warnings(self) -> Iterator[Finding]:
        """The front end starts a warning with its line."""
        for warning in self.model.warnings:
            lines = self.scopes.source.text.split("\n")
            found = re.match(r"line (\d+): ", warning)
            line = int(found[1]) - 1 if found else 0
            start = sum(map(len, lines[:line])) + line
            message = warning[found.end() if found else 0 :]
            yield Finding(start, start + len(lines[line]), message, Severity.WARNING)


def _without_value(name: Token) -> Finding:
    message = (
        f"`{name.text}` has no default, so what depends on it is checked only for syntax and "
        "unknown names"
    )
    return Finding(name.span.start, name.span.end, message, Severity.INFORMATION)
