"""The models that only predict, and the mix of them all."""
