"""What a transfer does to its regions: filter, detect, pool and correct."""
