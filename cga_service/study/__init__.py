"""The ask-tell state machine, and the store that keeps it."""
