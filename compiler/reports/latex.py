"""The counterpart and the derivation as LaTeX. It is plain ASCII, so any engine compiles it."""

import unicodedata
from pathlib import PurePath

from droc.ir.source import printable
from droc.reports.derivation import Derivation, Entry, Section

_PREAMBLE = r"""\documentclass{article}
\usepackage{amsmath,amssymb}
\usepackage[margin=25mm]{geometry}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.6ex}
\allowdisplaybreaks
\begin{document}
\raggedright"""

_IN_PROSE = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    '"': r"\texttt{\symbol{34}}",
    "`": "{`}",
    "-": "-{}",
    "[": "{[}",
}
# The typewriter font has every printable ASCII character at its own code.
_IN_CODE = {character: rf"\symbol{{{ord(character)}}}" for character in '#$%&_{}\\^~"'} | {
    "`": r"\symbol{18}",
    "'": r"\symbol{13}",
    "-": "-{}",
    "[": "{[}",
    ",": r",\allowbreak{}",
    "*": r"*\allowbreak{}",
}
GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_SIGNS = {
    letter: rf"\ensuremath{{\{name}}}"
    for letter, name in zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ≤≥µ", [*GREEK.split(), "le", "ge", "mu"], strict=True
    )
} | {"−": "-{}", "ß": r"\ss{}", "ø": r"\o{}", "Ø": r"\O{}", "æ": r"\ae{}", "Æ": r"\AE{}"}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u030c\u0327", "`'^~\"vc", strict=True))


def as_latex(derivation: Derivation, counterpart: str = "") -> str:
    title = rf"\section*{{Derivation of {_code(PurePath(derivation.name).name)}}}"
    result = [rf"\subsection*{{Result: {derivation.problem_class}}}"]
    result += [_labelled(name, prose(text)) for name, text in derivation.result()]
    sections = map(_section, derivation.sections)
    return "\n\n".join([_PREAMBLE, counterpart, title, *sections, *result, r"\end{document}"])


def _section(section: Section) -> str:
    parts = [rf"\subsection*{{{section.place.capitalize()}}}", _code(section.statement)]
    parts += [_labelled("scaling", _code(text)) for text in section.scaling]
    if section.steps:
        parts += [r"\begin{enumerate}", *map(_entry, section.steps), r"\end{enumerate}"]
    if section.remainder:
        parts.append(prose(_sentence(section.remainder)) + ".")
    return "\n\n".join(parts)


def _entry(entry: Entry) -> str:
    parts = [rf"\item \textbf{{{prose(_sentence(entry.rule))}}} ({entry.guarantee})"]
    if entry.formula:
        # Set as text, so that a long formula may break.
        parts.append(rf"\begin{{center}}$\displaystyle {entry.formula}$\end{{center}}")
    return "\n\n".join(parts + [_labelled(name, prose(text)) for name, text in entry.details()])


def _labelled(name: str, body: str) -> str:
    return rf"\emph{{{name.capitalize()}:}} {body}"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def prose(text: str) -> str:
    """What stands between backticks is set as code."""
    return "".join(
        _code(part) if place % 2 else _escaped(part, _IN_PROSE)
        for place, part in enumerate(text.split("`"))
    )


def _code(text: str) -> str:
    return rf"\texttt{{{_escaped(text, _IN_CODE)}}}"


def _escaped(text: str, table: dict[str, str]) -> str:
    return "".join(table.get(c, c) if c.isascii() else _foreign(c) for c in printable(text))


def _foreign(character: str) -> str:
    """A character that the standard fonts lack is given by its code point."""
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    return _SIGNS.get(character, rf"{{[}}U+{ord(character):04X}]\allowbreak{{}}")
