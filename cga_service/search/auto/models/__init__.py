"""What the outputs do near a design, and which samples tell. `choice.py` picks a model."""
