"""A covariance, or another central moment, about a mean that the facts only bound.

Each distribution of such a set is that of m + d, for a constant m that meets the facts about the
mean and a deviation d of mean zero that meets the central ones. The set is not convex, since mixing
two distributions with different means adds variance.
"""
