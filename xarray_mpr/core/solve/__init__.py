"""The conditional mean: the direct solver, multigrid, conjugate gradients and the coarse solution."""
