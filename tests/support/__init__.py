"""Models, data readers and independent solvers that tests and benchmarks share."""
