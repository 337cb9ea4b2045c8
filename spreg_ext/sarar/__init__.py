"""Maximum likelihood with a spatial lag, a spatial error process, or both."""
