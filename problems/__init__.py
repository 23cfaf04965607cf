"""The models and the data that the tests and the benchmarks share. It imports neither."""
