"""Counts and yes-or-no outcomes over a spatial error process, by Laplace's method."""
