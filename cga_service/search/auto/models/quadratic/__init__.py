"""A quadratic, fitted by regression: for noisy outputs. The equations are in docs/noise.md."""
