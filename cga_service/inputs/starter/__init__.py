"""The files that `cga init` copies."""
