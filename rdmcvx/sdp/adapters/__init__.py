"""Other solvers, through CVXPY."""
