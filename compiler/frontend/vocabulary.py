"""Each name that a model can call, with its signature and a description of one line."""

from typing import NamedTuple

from droc.atoms.risk import SUP, E
from droc.atoms.table import BUILT_IN, GROUP
from droc.frontend import functions
from droc.frontend.calls import signature
from droc.ir.plugins import plugins
from droc.passes import registry


class Word(NamedTuple):
    signature: str
    summary: str


# Those whose arguments are read from the syntax tree, by their signatures.
_OTHERS = {
    "E[X]": E.summary,
    "P[event]": "The probability of comparisons joined by and, or and not.",
    "sup(X)": SUP.summary,
    "inf(X)": "The least value over the ambiguity set.",
    "load(file[, columns][, table][, sheet][, decimal][, missing][, codes][, first][, last]"
    "[, sort][, dates])": "The numbers in a data file, with their names.",
    "names(...)": "A size whose entries have these names.",
    "sos_density(reference, degree[, steps])": "z ~ sos_density(...): a sum-of-squares density.",
}
_FACTS = {
    "rows": "z in rows(Y): a finite support.",
    "empirical": "z ~ empirical(Y): the distribution of the rows of Y.",
    "prob": "The probabilities of a finite support.",
    "wasserstein": "The Wasserstein distance to the rows of Y.",
    "gelbrich": "The Gelbrich distance of the mean and covariance from mu and S.",
    "symmetric": "z and its mirror image about the centre have one distribution.",
    "unimodal": "z is alpha-unimodal about the mode.",
    "monotone": "z is gamma-monotone about the mode.",
    "marginals": "The density has the marginals of its reference measure.",
    "kl": "The Kullback-Leibler divergence of the probabilities from q.",
    "burg": "The Burg entropy, or reverse Kullback-Leibler divergence, from q.",
    "chi2": "The chi-squared distance from q: the sum of (p - q)^2 / p.",
    "pearson": "Pearson's divergence from q: the sum of (p - q)^2 / q.",
    "hellinger": "The sum of (sqrt(p) - sqrt(q))^2.",
    "variation": "The sum of abs(p - q).",
    "chi": "The chi divergence of order theta from q.",
    "cressie_read": "The Cressie-Read divergence from q.",
    "ks": "The Kolmogorov-Smirnov statistic.",
    "kuiper": "Kuiper's statistic.",
    "cramer_von_mises": "The Cramer-von Mises statistic.",
    "watson": "Watson's statistic.",
    "anderson_darling": "The Anderson-Darling statistic.",
    "confidence": "The radius at which a ball on scenarios holds the true distribution.",
}


def vocabulary() -> dict[str, Word]:
    """It includes the functions of plug-ins."""
    words = {
        name: Word(signature(name, function.build), function.summary)
        for name in (*functions.FUNCTIONS, *plugins(GROUP))
        if (function := functions.find(name))
    }
    for name, op in BUILT_IN.items():
        if op.is_functional:
            words[name] = Word(f"{name}({', '.join(op.arguments)})", op.summary)
    for name, summary in _FACTS.items():
        if fact := registry.fact(name):
            words[name] = Word(signature(name, fact.read), summary)
    return words | {call.split("(")[0].split("[")[0]: Word(call, s) for call, s in _OTHERS.items()}
