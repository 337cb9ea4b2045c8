"""The commands that fit: their steps, and the model that each calls."""
