"""What `auto` and the analysis share: coordinates, outputs, rules and quadratic programs."""
