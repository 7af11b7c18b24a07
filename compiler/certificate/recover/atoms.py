"""Moved to `passes/recovery`."""

from droc.passes.recovery.atoms import recover_atoms

__all__ = ["recover_atoms"]
