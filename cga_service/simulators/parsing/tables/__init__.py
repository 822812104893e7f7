"""One column of a table, whatever parts its cells and whatever stands around it."""
