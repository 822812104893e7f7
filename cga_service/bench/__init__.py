"""Campaigns of many runs, and their tables."""
