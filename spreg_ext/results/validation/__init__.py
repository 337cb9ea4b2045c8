"""Cross-validation: folds, held-out predictions, and their comparison."""
