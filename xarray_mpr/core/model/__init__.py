"""What the Gaussian problem is made of: observations, a prior mean and a precision."""
