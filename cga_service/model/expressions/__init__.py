"""The language of rules, conditions and derived values. It is parsed here, and never run as code.

`syntax` makes a tree of a text, `binding` gives its names their meaning, and `evaluation` computes
it. `formulas` holds all the expressions of one problem, and `sizes` finds the arrays among them.
"""
