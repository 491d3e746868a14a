"""What a point proves: a lower bound, a limit on its error, or that there is no optimum."""
