"""What `auto` and the analysis share: coordinates, scales, rules and the solvers of a step."""
