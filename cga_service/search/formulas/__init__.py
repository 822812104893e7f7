"""Objectives and constraints that are formulas of what a simulator gives, as a search sees them.

`inputs` says which parts of the formulas must be modelled, `terms` writes the rest in a few kinds
of operation, `pieces` takes their kinks out, and `derivatives` differentiates them. `layout`
puts these together for given sizes, and `outputs` keeps that true as results come.
"""
