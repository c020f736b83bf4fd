"""Benchmarks, run from the checkout: `python -m benches.accuracy`, `.reproduce` and `.speed`."""
