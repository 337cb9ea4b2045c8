"""`analyze`: from a map and a formula to effects and predictions."""
