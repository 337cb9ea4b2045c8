"""Scripts that measure speed and accuracy. Run as `python -m benchmarks.<name>`."""
