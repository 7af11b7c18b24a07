"""Limits on densities. The first four are checked before anything is allocated."""

DEGREE = 200  # of a density; with `steps`, of the product of all of them
DIMENSION = 200
BASIS = 1500  # polynomials of at most half that degree
ORDER = 500  # the same, where a matrix inequality is needed

LOSS_DEGREE = 100
MONOMIALS = 50_000  # of one function
REGIONS = 1024  # of one function
CORNERS = 200_000  # ways to choose the faces that meet in a corner of one region
NODES = 40_000_000  # of one quadrature rule
WORK = 200_000_000_000  # multiplications, for one rule
ENTRIES = 60_000_000  # of the matrices that one worst case holds

# Between two successive rules, relative to the size of the entries.
TOLERANCE = 1e-9
# An entry this small beside its terms is zero. Solvers stumble over round-off that is left in.
NOISE = 1e-12
