"""Many solves at once: comparisons of solvers, scans, and plots of them.

The three are independent. A scan is run by `scanning.py`, which has each point solved by `scan_points.py`, perhaps
through `scan_cluster.py`, and keeps its CSV file through `scan_file.py`.
"""

from rdmcvx.studies.comparison import SolverComparison, compare, solve_program
from rdmcvx.studies.plots import plot
from rdmcvx.studies.scanning import scan

__all__ = ["SolverComparison", "compare", "plot", "scan", "solve_program"]
