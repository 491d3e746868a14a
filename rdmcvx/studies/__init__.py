"""Many solves at once: comparisons, scans, and plots of them."""
