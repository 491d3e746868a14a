"""The primal-dual interior-point method, with a dense Schur matrix."""
