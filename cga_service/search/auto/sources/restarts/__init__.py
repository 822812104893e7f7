"""Running local searches one after another, and choosing where each starts."""
