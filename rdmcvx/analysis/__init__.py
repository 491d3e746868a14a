"""Questions to a model or a result."""
