"""For those who write `.dro`: the language server, highlighting and the notebook's cell magic."""
