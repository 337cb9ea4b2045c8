"""What users bring, turned into checked arrays."""
