"""One matrix or several: range, factors, filters and log-determinants."""
