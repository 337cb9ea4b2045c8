"""Model averaging over candidate weights matrices."""
