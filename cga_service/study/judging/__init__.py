"""From trials to the best design and the front."""
