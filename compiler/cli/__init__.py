"""The `droc` command."""

from droc.cli.main import main

__all__ = ["main"]
