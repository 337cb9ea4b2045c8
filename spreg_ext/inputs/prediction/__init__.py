"""The new data and the new map that `predict` takes."""
