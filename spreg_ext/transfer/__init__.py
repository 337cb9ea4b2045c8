"""Transfer learning for spatial lag models, and the lasso that it builds on."""
