"""The default algorithm: sources of designs, over models of the outputs and an aim.

The numbers of equations are those of docs/auto-method.md, unless a file names another page.
"""
