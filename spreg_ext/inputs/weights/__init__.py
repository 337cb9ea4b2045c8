"""Weights: given or built from a recipe, and matched to the rows."""
