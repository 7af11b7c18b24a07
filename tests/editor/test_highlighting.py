import tomllib
from pathlib import Path

import pygments.plugin
import pytest
from expectations import cases
from pygments.lexers import get_lexer_by_name, get_lexer_for_filename
from pygments.token import Comment, Keyword, Name, Number, Operator, String

from droc.editor.highlighting import EXTENSION, pieces
from droc.editor.lexer import DroLexer
from droc.frontend.vocabulary import vocabulary
from droc.ir.source import Source
from droc.syntax.tokens import RESERVED, Lexer

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))


def kind(word, text):
    return next(kind for kind, piece in DroLexer().get_tokens(text) if piece == word)


def test_pygments_finds_the_lexer_by_the_declared_entry_point(tmp_path, monkeypatch):
    # An installation from before the entry point was declared does not have it.
    ((name, target),) = PROJECT["project"]["entry-points"]["pygments.lexers"].items()
    (info := tmp_path / "declared-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: declared\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[pygments.lexers]\n{name} = {target}\n")
    monkeypatch.syspath_prepend(tmp_path)
    getattr(pygments.plugin.iter_entry_points, "cache_clear", lambda: None)()
    assert type(get_lexer_by_name("dro")) is type(get_lexer_for_filename("a.dro")) is DroLexer


def test_the_extension_is_among_the_data_of_the_package():
    patterns = PROJECT["tool"]["setuptools"]["package-data"]["droc.editor"]
    shipped = {path for pattern in patterns for path in EXTENSION.parent.glob(pattern)}
    assert shipped == set(EXTENSION.iterdir())


def test_no_word_of_the_language_is_missed():
    assert all(kind(word, f"1 + {word}(x)") is Name.Builtin for word in vocabulary())
    assert all(kind(word, f"1 {word} 1") is not Name for word in RESERVED)


def test_pieces_agree_with_the_compilers_tokens():
    for path in cases()[::5]:
        text = path.read_text("utf-8")
        found = list(pieces(text))
        assert "".join(piece for *_, piece in found) == text
        coloured = {(start, start + len(piece)) for start, scope, piece in found if scope}
        for token in Lexer(Source("case", text)).scan():
            if token.type not in ("LINE", "$END", "NUMBERS", "STRAY"):
                assert (token.span.start, token.span.end) in coloured, (path.name, token.text)


@pytest.mark.parametrize(
    ("word", "text", "wanted"),
    [
        ("var", "var sum[3]", Keyword.Declaration),
        ("sum", "var sum[3]; sum[0] <= 1", Name),
        ("U", "let U(y) = y", Name.Function),
        ("cap", "  cap: x <= 1", Name.Label),
        ("format", "format <= 1", Name),
        ("ξ1", "ξ1 ≤ 1", Name),
        ("≤", "ξ1 ≤ 1", Operator),
        ("1_000e-3", "x <= 1_000e-3", Number),
        ('"a # b"', 'load("a # b")', String),
        ("# 'var", "x # 'var", Comment.Single),
        ("if", "x[i] <= 1 for i in range(n) if i > 2", Keyword),
        ("if", "var if >= 0", Name),
        ("if", "minimize if + 1", Name),
        ("inf", "norm(x, inf)", Name.Constant),
        ("symmetric", "var S[2, 2] symmetric", Keyword.Type),
    ],
)
def test_a_word_is_told_by_its_form(word, text, wanted):
    assert kind(word, text) is wanted
