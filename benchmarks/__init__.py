"""Every figure in docs/. Run `python -m benchmarks --help` from the checkout."""
