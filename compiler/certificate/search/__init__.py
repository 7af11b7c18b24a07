"""A primal search for worse distributions, which can refute a bound."""
