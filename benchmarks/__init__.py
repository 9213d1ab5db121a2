"""Speed and reach beside peers. Run `python -m benchmarks` from the checkout."""
