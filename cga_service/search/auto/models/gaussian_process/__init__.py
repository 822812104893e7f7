"""A Gaussian process, for global steps and for fronts. Its equations are in docs/auto-fronts.md."""
