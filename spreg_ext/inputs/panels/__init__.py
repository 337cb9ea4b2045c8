"""The samples of panels with gaps and of dynamic panels, and their new periods."""
