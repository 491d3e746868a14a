"""What users hold: a model, its result and its summary."""
