"""Ways to use models: in PySCF, in comparisons, in scans and in plots."""
