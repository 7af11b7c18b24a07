"""The language server.

Models are checked on one thread of their own, since that takes as long as their data are large.
Completion and definitions need only the text, so they never wait for it.
"""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO

from lsprotocol import types as lsp
from pygls.lsp.server import LanguageServer
from pygls.uris import to_fs_path

from droc.editor import semantic_tokens
from droc.editor.checking import Checker, Finding
from droc.editor.completion import candidates
from droc.editor.files import DataFiles
from droc.editor.hover import hover
from droc.editor.positions import Positions
from droc.editor.recording import Superseded
from droc.editor.scopes import Scopes
from droc.editor.statements import parse_leniently
from droc.ir.source import Source

_PAUSE = 0.15  # seconds without a change, before a check starts
_PATIENCE = 1.0  # seconds to wait for a check, before answering from the text alone


class Document:
    """One version of an open model."""

    def __init__(self, uri: str, number: int | None, positions: Positions, files: DataFiles):
        self.uri, self.number, self.positions, self.files = uri, number, positions, files
        path = to_fs_path(uri)
        self.folder = Path(path).parent if path else Path()
        self.is_superseded = False
        self.checking: asyncio.Task[Checker | None] | None = None

    @cached_property
    def scopes(self) -> Scopes:
        return Scopes(Source(self.uri, self.positions.text))


class Server(LanguageServer):
    def __init__(self) -> None:
        # Whole texts, since pygls misplaces an edit below a form feed or a Unicode line separator.
        kind = lsp.TextDocumentSyncKind.Full
        super().__init__("droc", version("droc"), text_document_sync_kind=kind)
        self.documents: dict[str, Document] = {}
        self.worker = ThreadPoolExecutor(max_workers=1)

    def refresh(self, uri: str, pause: float = 0) -> None:
        given, old = self.workspace.get_text_document(uri), self.forget(uri)
        encoding = lsp.PositionEncodingKind(self.workspace.position_encoding).value
        files = old.files if old else DataFiles()
        document = Document(uri, given.version, Positions(given.source, encoding), files)
        document.checking = asyncio.create_task(self._check(document, pause))
        self.documents[uri] = document

    def forget(self, uri: str) -> Document | None:
        if document := self.documents.pop(uri, None):
            document.is_superseded = True
        return document

    async def _check(self, document: Document, pause: float) -> Checker | None:
        await asyncio.sleep(pause)
        if document.is_superseded:
            return None
        scopes = await asyncio.to_thread(lambda: document.scopes)
        parsed = await asyncio.to_thread(parse_leniently, scopes.source, scopes.statements)

        def check() -> Checker | None:
            where = document.folder, document.files
            try:
                return Checker(scopes, parsed, *where, lambda: document.is_superseded).run()
            except Superseded:
                return None

        running = asyncio.wrap_future(self.worker.submit(check))
        await asyncio.wait([running], timeout=_PATIENCE)
        if not running.done():
            self._publish(document, [Finding.of(error) for error in parsed.errors])
        if checked := await running:
            self._publish(document, checked.findings)
        return checked

    def _publish(self, document: Document, findings: list[Finding]) -> None:
        if document.is_superseded:
            return
        diagnostics = [
            lsp.Diagnostic(
                range=document.positions.range(own.start, own.end),
                message=own.message,
                severity=lsp.DiagnosticSeverity(own.severity),
                source="droc",
            )
            for own in sorted(findings, key=lambda own: own.start)
        ]
        self.text_document_publish_diagnostics(
            lsp.PublishDiagnosticsParams(document.uri, diagnostics, document.number)
        )


def _opened(ls: Server, params: lsp.DidOpenTextDocumentParams) -> None:
    ls.refresh(params.text_document.uri)


def _changed(ls: Server, params: lsp.DidChangeTextDocumentParams) -> None:
    ls.refresh(params.text_document.uri, _PAUSE)


def _saved(ls: Server, params: lsp.DidSaveTextDocumentParams) -> None:
    if params.text_document.uri in ls.documents:
        ls.refresh(params.text_document.uri)  # its data files may have changed


def _closed(ls: Server, params: lsp.DidCloseTextDocumentParams) -> None:
    ls.forget(params.text_document.uri)
    ls.text_document_publish_diagnostics(lsp.PublishDiagnosticsParams(params.text_document.uri, []))


async def _hover(ls: Server, params: lsp.HoverParams) -> lsp.Hover | None:
    if not (document := ls.documents.get(params.text_document.uri)) or not document.checking:
        return None
    done, _ = await asyncio.wait([document.checking], timeout=_PATIENCE)
    checked = document.checking.result() if done else None
    offset = document.positions.offset(params.position)
    if not (found := await asyncio.to_thread(hover, document.scopes, offset, checked)):
        return None
    span, text = found
    content = lsp.MarkupContent(lsp.MarkupKind.Markdown, text)
    return lsp.Hover(content, document.positions.range(span.start, span.end))


def _complete(ls: Server, params: lsp.CompletionParams) -> list[lsp.CompletionItem]:
    if not (document := ls.documents.get(params.text_document.uri)):
        return []
    found = candidates(document.scopes, document.positions.offset(params.position))
    return [
        lsp.CompletionItem(
            own.text,
            kind=lsp.CompletionItemKind[own.kind],
            detail=own.detail,
            documentation=own.documentation,
            sort_text=f"{rank:06}",
        )
        for rank, own in enumerate(found)
    ]


def _definition(ls: Server, params: lsp.DefinitionParams) -> lsp.Location | None:
    if not (document := ls.documents.get(params.text_document.uri)):
        return None
    token = document.scopes.token_at(document.positions.offset(params.position))
    if not token or not (definition := document.scopes.definition_of(token)):
        return None
    span = definition.token.span
    return lsp.Location(document.uri, document.positions.range(span.start, span.end))


def _highlight(ls: Server, params: lsp.SemanticTokensParams) -> lsp.SemanticTokens:
    document = ls.documents.get(params.text_document.uri)
    return lsp.SemanticTokens(semantic_tokens.encoded(document.positions) if document else [])


def serve(requests: BinaryIO, responses: BinaryIO) -> None:
    """Answer until the editor says `exit`, or goes away."""
    server = Server()
    server.feature(lsp.TEXT_DOCUMENT_DID_OPEN)(_opened)
    server.feature(lsp.TEXT_DOCUMENT_DID_CHANGE)(_changed)
    server.feature(lsp.TEXT_DOCUMENT_DID_SAVE)(_saved)
    server.feature(lsp.TEXT_DOCUMENT_DID_CLOSE)(_closed)
    server.feature(lsp.TEXT_DOCUMENT_HOVER)(_hover)
    server.feature(lsp.TEXT_DOCUMENT_COMPLETION)(_complete)
    server.feature(lsp.TEXT_DOCUMENT_DEFINITION)(_definition)
    legend = lsp.SemanticTokensLegend(semantic_tokens.LEGEND, [])
    server.feature(lsp.TEXT_DOCUMENT_SEMANTIC_TOKENS_FULL, legend)(_highlight)
    try:
        server.start_io(requests, responses)
    finally:
        for uri in list(server.documents):
            server.forget(uri)
        server.worker.shutdown(wait=False, cancel_futures=True)
