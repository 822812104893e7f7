"""A sum of one power law for each variable: for many sizes."""
