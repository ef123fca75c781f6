"""Benchmarks of speed and accuracy; see docs/benchmarks.rst."""
