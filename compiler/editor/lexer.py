"""The Pygments lexer, which Pygments finds through an entry point."""

from collections.abc import Iterator
from typing import Any

from pygments.lexer import Lexer
from pygments.token import Comment, Keyword, Name, Number, Operator, Punctuation, String, Text

from droc.editor.highlighting import pieces, selected

_TOKENS = {
    "comment": Comment.Single,
    "string": String,
    "constant.numeric": Number,
    "constant": Name.Constant,
    "storage.type": Keyword.Declaration,
    "storage.modifier": Keyword.Type,
    "keyword.operator.word": Operator.Word,
    "keyword.operator": Operator,
    "keyword": Keyword,
    "support.function": Name.Builtin,
    "entity.name.function": Name.Function,
    "entity.name.label": Name.Label,
    "variable": Name,
    "punctuation": Punctuation,
}


class DroLexer(Lexer):  # type: ignore[misc]
    """For models of distributionally robust optimization, in the language of droc."""

    name = "dro"
    aliases = ["dro", "droc"]
    filenames = ["*.dro"]
    mimetypes = ["text/x-dro"]

    def get_tokens_unprocessed(self, text: str) -> Iterator[tuple[int, Any, str]]:
        for start, scope, piece in pieces(text):
            yield start, selected(scope, _TOKENS) or Text, piece
