"""Ridge, pretest and Stein estimates between a full and a restricted model."""
