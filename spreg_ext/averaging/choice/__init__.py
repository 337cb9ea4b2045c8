"""From fitted candidates to their weights: the criteria, and the blend."""
