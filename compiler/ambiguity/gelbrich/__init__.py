"""A ball of means and covariances in the Gelbrich distance."""
