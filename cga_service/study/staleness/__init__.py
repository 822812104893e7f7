"""Telling whether the results of another model still hold, and setting aside those that do not."""
