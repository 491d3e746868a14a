"""Solvers that are not ours, as sources of points for a run.

`user_solver` is the simplest. `external` calls SCS, Clarabel and MOSEK on the program's `cvxpy_form`, if need be in a
`separate_process`.
"""
