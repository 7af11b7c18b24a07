const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const server = { command: workspace.getConfiguration("droc").get("path"), args: ["lsp"] };
  client = new LanguageClient("droc", server, { documentSelector: [{ language: "dro" }] });
  return client.start();
};

exports.deactivate = () => client?.stop();
