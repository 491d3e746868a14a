"""The loop around every method: settings, limits, the best point and checkpoints."""
