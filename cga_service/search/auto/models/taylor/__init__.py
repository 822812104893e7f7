"""A Taylor series, fitted to the nearest results: for smooth outputs."""
