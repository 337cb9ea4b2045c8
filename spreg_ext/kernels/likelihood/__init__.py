"""The likelihood, its search and its information."""
