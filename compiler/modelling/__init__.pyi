# Written by `python -m droc.modelling.stub`, from the tables of the language.
# ruff: noqa
# fmt: off
from collections.abc import Callable
from os import PathLike

from droc.modelling.expression import Condition as Condition, Expression as Expression, Operand
from droc.modelling.model import Model as Model, Regime as Regime
from droc.modelling.words import Expectation, Infimum, Probability, each as each

E: Expectation
P: Probability
inf: Infimum
pi: float

def __getattr__(name: str) -> Callable[..., Expression]: ...

def CE(X: Operand, U: Callable[[Expression], Operand]) -> Expression:
    """The certainty equivalent: the c with U(c) = E[U(X)]."""

def CVaR(X: Operand, eps: Operand) -> Expression:
    """Conditional value at risk: the mean of the worst fraction eps of the loss X."""

def EVaR(X: Operand, eps: Operand) -> Expression:
    """Entropic value at risk: the best Chernoff bound on VaR."""

def OCE(X: Operand, U: Callable[[Expression], Operand]) -> Expression:
    """The optimised certainty equivalent: the least t + E[U(X - t)]."""

def VaR(X: Operand, eps: Operand) -> Expression:
    """Value at risk: the least t with P(X > t) <= eps."""

def abs(x: Operand) -> Expression:
    """The absolute value."""

def anderson_darling(z: Operand, by: Operand | None = None) -> Expression:
    """The Anderson-Darling statistic."""

def arcsine(lo: Operand, hi: Operand) -> Expression:
    """A reference measure, for sos_density."""

def burg(z: Operand, q: Operand | None = None) -> Expression:
    """The Burg entropy, or reverse Kullback-Leibler divergence, from q."""

def chi(z: Operand, q: Operand | None = None, theta: Operand | None = None) -> Expression:
    """The chi divergence of order theta from q."""

def chi2(z: Operand, q: Operand | None = None) -> Expression:
    """The chi-squared distance from q: the sum of (p - q)^2 / p."""

def chi2_quantile(p: Operand, dof: Operand) -> Expression:
    """The p-quantile of a chi-squared variable."""

def concat(*args: Operand, axis: Operand | None = None) -> Expression:
    """Arrays joined along an axis, by default the first."""

def confidence(level: Operand, samples: Operand | None = None, dof: Operand | None = None) -> Expression:
    """The radius at which a ball on scenarios holds the true distribution."""

def cos(x: Operand) -> Expression:
    """The cosine, of data or of outcomes."""

def cov(X: Operand) -> Expression:
    """The covariance matrix of a vector, in a fact."""

def cramer_von_mises(z: Operand, by: Operand | None = None) -> Expression:
    """The Cramer-von Mises statistic."""

def cressie_read(z: Operand, q: Operand | None = None, theta: Operand | None = None) -> Expression:
    """The Cressie-Read divergence from q."""

def cumsum(x: Operand, axis: Operand | None = None) -> Expression:
    """The running sums."""

def diag(x: Operand) -> Expression:
    """The diagonal of a matrix, or the diagonal matrix of a vector."""

def diff(x: Operand, n: Operand | None = None, axis: Operand | None = None) -> Expression:
    """The differences of neighbours, n times, by default along the last axis."""

def ellipsoid(center: Operand, L: Operand) -> Expression:
    """A reference measure, for sos_density."""

def empirical(Y: Operand, weights: Operand | None = None) -> Expression:
    """z ~ empirical(Y): the distribution of the rows of Y."""

def entropy(x: Operand, axis: Operand | None = None) -> Expression:
    """The sum of -x log(x)."""

def exp(x: Operand) -> Expression:
    """The exponential."""

def exponential(rate: Operand) -> Expression:
    """A reference measure, for sos_density."""

def eye(n: Operand) -> Expression:
    """The identity matrix of order n."""

def gelbrich(z: Operand, mu: Operand, S: Operand) -> Expression:
    """The Gelbrich distance of the mean and covariance from mu and S."""

def geo_mean(x: Operand, axis: Operand | None = None) -> Expression:
    """The geometric mean."""

def hellinger(z: Operand, q: Operand | None = None) -> Expression:
    """The sum of (sqrt(p) - sqrt(q))^2."""

def huber(x: Operand, delta: Operand) -> Expression:
    """x^2/2 where abs(x) <= delta, and linear beyond."""

def inv(matrix: Operand) -> Expression:
    """The inverse of a constant matrix."""

def kl(z: Operand, q: Operand | None = None) -> Expression:
    """The Kullback-Leibler divergence of the probabilities from q."""

def kron(A: Operand, B: Operand) -> Expression:
    """The Kronecker product."""

def ks(z: Operand, q: Operand | None = None, by: Operand | None = None) -> Expression:
    """The Kolmogorov-Smirnov statistic."""

def kuiper(z: Operand, by: Operand | None = None) -> Expression:
    """Kuiper's statistic."""

def lambda_max(X: Operand) -> Expression:
    """The largest eigenvalue of a symmetric matrix."""

def len(x: Operand) -> Expression:
    """The length of the first axis."""

def linspace(a: Operand, b: Operand, n: Operand) -> Expression:
    """n evenly spaced numbers from a to b."""

def load(file: str | PathLike[str], columns: Operand | None = None, table: Operand | None = None, sheet: Operand | None = None, decimal: Operand | None = None, missing: Operand | None = None, codes: Operand | None = None, first: Operand | None = None, last: Operand | None = None, sort: Operand | None = None, dates: Operand | None = None) -> Expression:
    """The numbers in a data file, with their names."""

def log(x: Operand) -> Expression:
    """The natural logarithm."""

def log_det(X: Operand) -> Expression:
    """The logarithm of the determinant of a symmetric positive definite matrix."""

def lognormal(mu: Operand, sigma: Operand) -> Expression:
    """A reference measure, for sos_density."""

def logsumexp(x: Operand, axis: Operand | None = None) -> Expression:
    """log(sum(exp(x)))."""

def mad_median(X: Operand) -> Expression:
    """The mean absolute deviation from the median."""

def marginals(z: Operand) -> Expression:
    """The density has the marginals of its reference measure."""

def max(*args: Operand, axis: Operand | None = None) -> Expression:
    """The largest entry, or the largest of several arrays entry by entry."""

def mean(x: Operand, axis: Operand | None = None) -> Expression:
    """The average of all entries, or along an axis."""

def min(*args: Operand, axis: Operand | None = None) -> Expression:
    """The least entry, or the least of several arrays entry by entry."""

def monotone(z: Operand, mode: Operand, gamma: Operand) -> Expression:
    """z is gamma-monotone about the mode."""

def names(*args: Operand) -> Expression:
    """A size whose entries have these names."""

def neg(x: Operand) -> Expression:
    """max(-x, 0)."""

def norm(x: Operand, p: Operand | None = None, axis: Operand | None = None) -> Expression:
    """The p-norm, by default the Euclidean one."""

def normal(mu: Operand, sigma: Operand) -> Expression:
    """A reference measure, for sos_density."""

def normal_quantile(p: Operand) -> Expression:
    """The p-quantile of the standard normal."""

def ones(*args: Operand) -> Expression:
    """Ones, of the given sizes."""

def outer(a: Operand, b: Operand | None = None) -> Expression:
    """The outer product of two vectors, or of one twice."""

def pct_change(prices: Operand, axis: Operand | None = None) -> Expression:
    """The relative change from each row to the next."""

def pearson(z: Operand, q: Operand | None = None) -> Expression:
    """Pearson's divergence from q: the sum of (p - q)^2 / q."""

def pos(x: Operand) -> Expression:
    """max(x, 0)."""

def prob(z: Operand) -> Expression:
    """The probabilities of a finite support."""

def quad_form(x: Operand, Q: Operand) -> Expression:
    """x' Q x."""

def quad_over_lin(x: Operand, y: Operand) -> Expression:
    """sum_squares(x) / y, for a scalar y > 0."""

def quantile(Y: Operand, q: Operand, axis: Operand | None = None) -> Expression:
    """The q-quantile of data, interpolated between its values."""

def range(*args: Operand) -> Expression:
    """Whole numbers up to a stop, or from a start to a stop by a step."""

def rel_entr(x: Operand, y: Operand) -> Expression:
    """The relative entropy x log(x/y)."""

def reshape(x: Operand, shape: Operand) -> Expression:
    """The same entries in another shape, row by row."""

def rows(Y: Operand) -> Expression:
    """z in rows(Y): a finite support."""

def sample_cov(Y: Operand) -> Expression:
    """The covariance matrix of the N rows of Y, over N - 1."""

def sample_std(Y: Operand, axis: Operand | None = None) -> Expression:
    """The square root of sample_var."""

def sample_var(Y: Operand, axis: Operand | None = None) -> Expression:
    """The variance of N numbers, over N - 1."""

def sharpe(X: Operand) -> Expression:
    """The Sharpe ratio E[X] / std(X) of a return X."""

def shortfall(X: Operand, U: Callable[[Expression], Operand]) -> Expression:
    """Shortfall risk: the least t with E[U(X - t)] <= 0."""

def simplex() -> Expression:
    """A reference measure, for sos_density."""

def sin(x: Operand) -> Expression:
    """The sine, of data or of outcomes."""

def softplus(x: Operand) -> Expression:
    """log(1 + exp(x)), the logistic loss."""

def sos_density(reference: Operand, degree: Operand, steps: Operand | None = None) -> Expression:
    """z ~ sos_density(...): a sum-of-squares density."""

def sqrt(x: Operand) -> Expression:
    """The square root."""

def sqrtm(matrix: Operand) -> Expression:
    """The square root of a constant positive semidefinite matrix."""

def std(X: Operand) -> Expression:
    """The standard deviation."""

def sum(x: Operand, axis: Operand | None = None) -> Expression:
    """The sum of all entries, or along an axis."""

def sum_largest(x: Operand, k: Operand, axis: Operand | None = None) -> Expression:
    """The sum of the k largest entries."""

def sum_squares(x: Operand, axis: Operand | None = None) -> Expression:
    """The sum of the squared entries."""

def sup(X: Operand) -> Expression:
    """The largest value over the ambiguity set."""

def symmetric(z: Operand, center: Operand) -> Expression:
    """z and its mirror image about the centre have one distribution."""

def trace(x: Operand) -> Expression:
    """The sum of a square matrix's diagonal."""

def tril(X: Operand, k: Operand | None = None) -> Expression:
    """A matrix with zeros above its k-th diagonal."""

def triu(X: Operand, k: Operand | None = None) -> Expression:
    """A matrix with zeros below its k-th diagonal."""

def uniform(lo: Operand, hi: Operand) -> Expression:
    """A reference measure, for sos_density."""

def unimodal(z: Operand, mode: Operand, alpha: Operand | None = None) -> Expression:
    """z is alpha-unimodal about the mode."""

def variance(X: Operand) -> Expression:
    """The variance."""

def variation(z: Operand, q: Operand | None = None) -> Expression:
    """The sum of abs(p - q)."""

def wasserstein(z: Operand, Y: Operand, norm: Operand | None = None, order: Operand | None = None, weights: Operand | None = None, scale: Operand | None = None, groups: Operand | None = None) -> Expression:
    """The Wasserstein distance to the rows of Y."""

def watson(z: Operand, by: Operand | None = None) -> Expression:
    """Watson's statistic."""

def zeros(*args: Operand) -> Expression:
    """Zeros, of the given sizes."""

__all__ = ['Condition', 'Expression', 'Model', 'Regime', 'each', 'pi', 'CE', 'CVaR', 'E', 'EVaR', 'OCE', 'P', 'VaR', 'abs', 'anderson_darling', 'arcsine', 'burg', 'chi', 'chi2', 'chi2_quantile', 'concat', 'confidence', 'cos', 'cov', 'cramer_von_mises', 'cressie_read', 'cumsum', 'diag', 'diff', 'ellipsoid', 'empirical', 'entropy', 'exp', 'exponential', 'eye', 'gelbrich', 'geo_mean', 'hellinger', 'huber', 'inf', 'inv', 'kl', 'kron', 'ks', 'kuiper', 'lambda_max', 'linspace', 'load', 'log', 'log_det', 'lognormal', 'logsumexp', 'mad_median', 'marginals', 'max', 'mean', 'min', 'monotone', 'names', 'neg', 'norm', 'normal', 'normal_quantile', 'ones', 'outer', 'pct_change', 'pearson', 'pos', 'prob', 'quad_form', 'quad_over_lin', 'quantile', 'rel_entr', 'reshape', 'rows', 'sample_cov', 'sample_std', 'sample_var', 'sharpe', 'shortfall', 'simplex', 'sin', 'softplus', 'sos_density', 'sqrt', 'sqrtm', 'std', 'sum', 'sum_largest', 'sum_squares', 'sup', 'symmetric', 'trace', 'tril', 'triu', 'uniform', 'unimodal', 'variance', 'variation', 'wasserstein', 'watson', 'zeros']
