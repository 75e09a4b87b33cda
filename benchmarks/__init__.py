"""Speed ratios, both sides measured in one run: `python -m benchmarks --help`."""
