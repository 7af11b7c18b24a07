"""Unimodal and monotone distributions, by their Choquet representation.

Each is a mixture of *rays*. A ray is the law of m + lam (z - m), where m is the mode, z is a fixed
*endpoint*, and lam ~ Beta(alpha, gamma). So the worst mean of f is the worst mean, over all laws of
the endpoint, of the *transform* E[f(m + lam (z - m))]. In the code, `radial` is the law of lam.
"""
