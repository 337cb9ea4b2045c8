"""Shaping without Python: a choice of rows, keys in parts, and wide tables."""
