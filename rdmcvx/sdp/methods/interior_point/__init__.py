"""The primal-dual interior-point method, with a dense Schur matrix.

Read `iteration` first. `schur` factorises the matrix that `assembly` builds, after `elimination` has removed the
equalities; `cholesky` and `square_root` are its two routes to the factor.
"""
