"""`droc lsp` in a process of its own, with the client of pygls on its standard input and output."""

import asyncio
import json
import subprocess
import sys

import pytest

from droc.cli import main

lsp = pytest.importorskip("lsprotocol.types")
LanguageClient = pytest.importorskip("pygls.lsp.client").LanguageClient

from droc.editor.positions import Positions  # noqa: E402

# A file named slow.csv takes until the file `go` exists.
SERVER = """
import sys, time
from droc.cli import main
from droc.editor import files

def load(path, read_file=files.read_file, **options):
    print("a plug-in may print")
    while path.name == "slow.csv" and not path.with_name("go").exists():
        time.sleep(0.02)
    return read_file(path, **options)

files.read_file = load
status = main(["lsp"])
sys.exit(status or any(name.startswith("droc.backends.solvers.") for name in sys.modules))
"""


class Editor:
    def __init__(self, runner):
        self.client, self.published = LanguageClient("test", "1"), asyncio.Queue()
        self.run = lambda work: runner.run(asyncio.wait_for(work, 120))
        self.client.feature(lsp.TEXT_DOCUMENT_PUBLISH_DIAGNOSTICS)(
            lambda params: self.published.put_nowait(params)
        )
        self.run(self.client.start_io(sys.executable, "-c", SERVER))
        self.ask("initialize", lsp.InitializeParams(lsp.ClientCapabilities()))

    def ask(self, method, params):
        async def request():
            return await getattr(self.client, f"{method}_async")(params)

        return self.run(request())

    def tell(self, method, params):
        async def notify():
            getattr(self.client, method)(params)

        self.run(notify())

    def open(self, uri, text):
        self.uri, self.version = uri, 1
        item = lsp.TextDocumentItem(uri, "dro", 1, text)
        self.tell("text_document_did_open", lsp.DidOpenTextDocumentParams(item))

    def change(self, text):
        self.version += 1
        document = lsp.VersionedTextDocumentIdentifier(self.version, self.uri)
        changes = [lsp.TextDocumentContentChangeWholeDocument(text)]
        self.tell("text_document_did_change", lsp.DidChangeTextDocumentParams(document, changes))

    def diagnostics(self, until=lambda found: True):
        while True:
            found = self.run(self.published.get())
            if (found.uri, found.version) == (self.uri, self.version) and until(found.diagnostics):
                return list(found.diagnostics)

    def at(self, feature, line, character):
        params = getattr(lsp, f"{feature.title()}Params")(
            text_document=lsp.TextDocumentIdentifier(self.uri),
            position=lsp.Position(line, character),
        )
        return self.ask(f"text_document_{feature}", params)


@pytest.fixture(scope="module")
def editor():
    with asyncio.Runner() as runner:
        yield (started := Editor(runner))
        started.ask("shutdown", None)
        started.tell("exit", None)
        started.run(started.client.stop())
        assert started.client._server.returncode == 0, "it failed, or loaded a solver"


def ends(found):
    return tuple((end.line, end.character) for end in (found.range.start, found.range.end))


def test_errors_come_and_go_as_one_types(editor):
    editor.open("untitled:one", "var speed >= 0\nminimize sped")
    (error,) = editor.diagnostics(until=bool)
    assert error.message == "unknown name `sped`\nhelp: did you mean `speed`?"
    assert (error.severity, ends(error)) == (1, ((1, 9), (1, 13)))
    for text in ("minimize spe", "minimize (", "minimize speed"):
        editor.change(f"var speed >= 0\n{text}")
    assert editor.diagnostics() == []


def test_columns_count_utf16_units(editor):
    editor.open("untitled:two", "\ufeff# \u2028\x0c\r\nvar 𝑥; var 𝑦[2]\r\n𝑥 + 𝑦[0] ≤ oops\r\n")
    assert [ends(own) for own in editor.diagnostics(until=bool)] == [((2, 13), (2, 17))]
    assert ends(editor.at("definition", 2, 5)) == ((1, 12), (1, 14))
    found = editor.at("hover", 2, 5)
    assert ends(found) == ((2, 5), (2, 7)) and "shape (2,)" in found.contents.value
    assert editor.at("hover", 99, 99) is None


def test_highlighting_is_sent_for_editors_without_a_grammar(editor):
    editor.open("untitled:three", "var 𝑥 >= 0\n\n  # 𝑥")
    params = lsp.SemanticTokensParams(lsp.TextDocumentIdentifier(editor.uri))
    data = list(editor.ask("text_document_semantic_tokens_full", params).data)
    places = [data[k : k + 3] for k in range(0, len(data), 5)]
    assert places == [[0, 0, 3], [0, 7, 2], [0, 3, 1], [2, 2, 4]]


def test_it_answers_while_data_are_still_being_read(editor, tmp_path):
    folder = tmp_path / "my dätä"
    folder.mkdir()
    (folder / "slow.csv").write_text("a,b\n1,2\n3,4\n5,6\n")
    text = 'param Y[N, n] = load("slow.csv")\nvar x[n]\nminimize norm(Y @ '
    editor.open((folder / "model.dro").as_uri(), text)
    try:
        assert "never closed" in editor.diagnostics()[0].message
        assert {"x", "Y", "CVaR"} <= {item.label for item in editor.at("completion", 2, 18)}
        assert ends(editor.at("definition", 2, 14)) == ((0, 6), (0, 7))
        assert "norm(x" in editor.at("hover", 2, 10).contents.value
    finally:
        (folder / "go").touch()
    editor.diagnostics()
    assert "shape (3, 2)" in editor.at("hover", 2, 14).contents.value


@pytest.mark.parametrize(("encoding", "column"), [("utf-8", 7), ("utf-16", 4), ("utf-32", 3)])
def test_each_encoding_has_its_columns(encoding, column):
    positions = Positions("a\ré𝑥 b", encoding)
    assert positions.position(5) == lsp.Position(1, column)
    assert positions.offset(lsp.Position(1, column)) == 5
    assert positions.offset(lsp.Position(0, 50)) == 1


def test_it_ends_when_the_editor_goes_away():
    command = [sys.executable, "-m", "droc", "lsp", "--stdio"]
    done = subprocess.run(command, input=b"", capture_output=True, timeout=120)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_without_pygls_it_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pygls", None)
    assert main(["lsp"]) == 1
    assert "droc[lsp]" in capsys.readouterr().err


def test_the_extension_is_written_whole_and_only_to_a_new_folder(tmp_path):
    folder = tmp_path / "extension"
    assert main(["lsp", "--vscode", str(folder)]) == 0
    manifest = json.loads((folder / "package.json").read_text())
    (language,), (grammar,) = (manifest["contributes"][key] for key in ("languages", "grammars"))
    named = [manifest["main"], language["configuration"], grammar["path"]]
    assert all((folder / name).is_file() for name in named)
    (folder / "extension.js").write_text("mine")
    assert main(["lsp", "--vscode", str(folder)]) == 1
    assert (folder / "extension.js").read_text() == "mine"
