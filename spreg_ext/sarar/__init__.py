"""A spatial lag, a spatial error process, or both: by likelihood or by moments."""
