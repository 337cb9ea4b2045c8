"""The penalised fit that `Lasso_Lag` and both stages of `TranSAR` share."""
