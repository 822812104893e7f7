"""A maximum of quadratic pieces: for kinks and jumps."""
