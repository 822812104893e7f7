"""What a problem is, and what a study says about it. No I/O."""
