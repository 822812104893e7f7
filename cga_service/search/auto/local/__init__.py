"""The one local search, with its rules for the radius, the margins and failures."""
