"""droc beside RSOME and beside counterparts derived by hand in CVXPY: `python -m benchmarks`."""
