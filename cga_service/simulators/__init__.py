"""A Python function or an external command, as design in, outputs out."""
