"""`estimator="bayes"`: the mean of two posteriors, a ridge's and a horseshoe's."""
