"""From arrays and frames to checked numbers, by unit and period."""
