"""What panels with gaps and dynamic panels add to the results."""
