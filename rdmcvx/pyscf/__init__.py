"""A solver for the active space of a PySCF calculation."""
