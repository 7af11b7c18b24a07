"""The tolerances that decide a status, a guarantee or emptiness. None has a user's unit.

Each comment gives what the value is a share of, and the side on which it errs.
"""

import sys

from droc.ir.program import Status

# Floating-point error, as a share of the terms that a number was computed from. A difference below
# it counts as a tie, so a real difference that small is missed.
LAST_DIGITS = 4 * sys.float_info.epsilon  # of one operation
SHORT_SUM_ERROR = 1e-14  # of a sum of a few terms
SUM_ERROR = 1e-13  # of a longer sum
ROUND_OFF = 1e-12  # of a factorisation, or of a chain of sums

# Of the terms of each residual, and of the objective for the gap: what may pass as optimal.
DEFAULT_TOLERANCE = 1e-6
# The same measure. Up to here a point is shown as inaccurate; beyond it the solve has failed.
INACCURATE_ERROR = 1e-3
# Of the terms of each equation of a ray. A weaker ray proves nothing, and the solve has failed.
RAY_RESIDUAL = 1e-12
# Of the terms that cancel at a solver's point. A smaller remainder is read as zero.
SOLVER_NOISE = 1e-8

# Of a matrix scaled to a unit diagonal. An eigenvalue less negative than this counts as zero.
INDEFINITE = 1e-9
# Of the outcomes' spread for a fact about means, and of its own level for a probability, by how
# the test's solve ended. A set whose facts are violated by less is taken not to be empty.
EMPTY_SET_VIOLATION = {Status.OPTIMAL: 2e-7, Status.INACCURATE: 1e-4}
# In the same units: by how much such facts are eased, in turn, if their dual proves vacuous.
WIDENINGS = 1e-12, 1e-10, 1e-8, 4e-7
# Of the terms of some inequalities. A smaller margin shows nothing, so the cell or the set stays.
EMPTY_CELL_MARGIN = 1e-5
# A probability. A cell that cannot be given this much gets a closer look, and in doubt costs the
# label "exact".
POSITIVE_MASS = 1e-6
# Of the spacing of the outcomes near a quantile: the step that makes an inequality strict. It errs
# on the safe side.
STRICT_MARGIN = 3e-7
# Of a divergence. Below this radius its quadratic expansion stands in. Its error is checked
# against the value afterwards.
TINY_RADIUS = 3e-7

# Of a fact's own terms. A distribution that misses a fact by more verifies and refutes nothing.
FACT_VIOLATION = 1e-6
# Of what the outcomes can change in a value. A bound and an attained value this close agree.
VERIFIED_GAP = 1e-5
