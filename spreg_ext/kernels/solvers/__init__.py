"""Least squares, 2SLS, the lasso, the simplex, and the seam to spreg."""
