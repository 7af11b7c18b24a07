"""From a checked model to a conic program."""
