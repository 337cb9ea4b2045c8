"""Panels with gaps, and panels with a past."""
