"""The `droc` command."""

from droc.startup import exit_on_interrupt

with exit_on_interrupt():
    from droc.cli.main import main

__all__ = ["main"]
