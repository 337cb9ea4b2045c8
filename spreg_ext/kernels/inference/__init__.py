"""Multipliers, conditional prediction and tests of residuals."""
