"""The low-rank method: X = R R^T with a few columns, and no block is ever diagonalised or formed.

Read `iteration` first. `lagrangian` is the function that it minimises, by `quasi_newton`. `metric` and `ranks` adapt it
between the stages, and `polish` prepares a point for its certificate.
"""
