"""The target and its sources: maps, summaries and pretrained coefficients."""
