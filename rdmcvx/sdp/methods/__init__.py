"""Our own methods. Each yields points, and leaves judging them to the run."""
