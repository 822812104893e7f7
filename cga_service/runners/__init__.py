"""Keeping workers busy: inline, in local processes, or on Ray."""
