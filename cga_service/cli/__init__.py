"""The `cga` command: parse, call, print."""
