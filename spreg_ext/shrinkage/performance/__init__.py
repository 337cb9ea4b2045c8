"""What each estimator gains on maximum likelihood, by formula or by resampling."""
