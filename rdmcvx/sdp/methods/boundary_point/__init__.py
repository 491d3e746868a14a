"""The boundary-point method, matrix-free."""
