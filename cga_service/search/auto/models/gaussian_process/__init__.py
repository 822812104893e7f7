"""A Gaussian process, for the steps along a front. The equations are in docs/auto-fronts.md."""
