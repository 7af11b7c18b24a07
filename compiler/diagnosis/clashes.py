"""The facts that leave an ambiguity set empty."""

import re
from dataclasses import replace

from droc.diagnosis.clauses import Clause, cited, clauses_of, keeping
from droc.diagnosis.finding import Culprit, Diagnosis, quoted
from droc.diagnosis.iis import UNSETTLED, Verdict, shrink
from droc.diagnosis.trials import Trials
from droc.passes.analysis.emptiness import is_empty
from droc.syntax import tree

_REMEDIES = {
    r"sos_density\(": "raise the degree, or choose a reference measure nearer to the facts",
    r"(unimodal|monotone)\(": "move the mode nearer to the mean, or allow a wider spread",
    r"(wasserstein|kl|burg|chi2?|pearson|hellinger|variation|cressie_read|ks|kuiper"
    r"|cramer_von_mises|watson|anderson_darling)\(": "widen the radius",
}


def clashing_facts(trials: Trials) -> Diagnosis | None:
    """About the first block whose set is empty."""
    for place, node in enumerate(trials.statements):
        if isinstance(node, tree.Random):
            found = _in_block(trials, keeping(trials.statements[:place], ()), node)
            if found is not None:
                return found
    return None


def _in_block(
    trials: Trials, before: tuple[tree.Node, ...], block: tree.Random
) -> Diagnosis | None:
    def emptiness(facts: list[Clause]) -> Verdict:
        model = trials.read((*before, replace(block, body=keeping(block.body, facts))))
        model.warnings.clear()
        if is_empty(model, model.blocks[-1], trials.options(), strict=True):
            return Verdict.FAILS
        return Verdict.UNKNOWN if model.warnings else Verdict.PASSES

    def test(facts: list[Clause]) -> Verdict:
        return trials.judge(lambda: emptiness(facts))

    facts = clauses_of(block.body)
    if test(facts) is not Verdict.FAILS:
        return None
    subset = shrink([facts], test, trials.expired)
    culprits = [Culprit(fact.span, subset.doubt(fact)) for fact in subset.kept]
    names = quoted([declared.name.id for declared in block.variables])
    regimes = _regimes_around(block.body, subset.kept)
    culprits += [Culprit(regime.weight.span, "the weight of this regime") for regime in regimes]
    if not subset.kept:
        first = next(node for node in block.body if isinstance(node, tree.Regime))
        return Diagnosis(
            "clashing_facts",
            f"No distribution of {names} has the weights of the regimes from line "
            f"{first.span.line}.",
            (Culprit(first.weight.span, ""),),
            "the weights must be able to sum to 1, with none below 0",
        )
    together = " together" * (len(subset.kept) > 1)
    return Diagnosis(
        "clashing_facts",
        f"No distribution of {names} meets {cited(subset.kept)}{together}.",
        tuple(culprits),
        _remedy(subset.kept),
        () if subset.is_settled else (UNSETTLED,),
    )


def _regimes_around(body: tuple[tree.Node, ...], facts: list[Clause]) -> list[tree.Regime]:
    """The regimes whose weights join facts inside them to others, or are what facts speak of."""
    unknowns = {node.declared.name.id for node in body if isinstance(node, tree.Var)}
    unknowns &= {word for fact in facts for word in re.findall(r"\w+", fact.name + fact.span.text)}
    found = []
    for node in body:
        if isinstance(node, tree.Regime):
            inside = sum(node.span.contains(fact.span) for fact in facts)
            spoken_of = not unknowns.isdisjoint(re.findall(r"\w+", node.weight.span.text))
            found += [node] * (0 < inside < len(facts) or spoken_of)
            found += _regimes_around(node.body, facts)
    return found


def _remedy(facts: list[Clause]) -> str:
    text = "\n".join(fact.span.text for fact in facts)
    remedy = next((r for call, r in _REMEDIES.items() if re.search(rf"\b{call}", text)), None)
    general = "correct or loosen " + ("one of these facts" if len(facts) > 1 else "this fact")
    return f"{general}; for example, {remedy}" if remedy else general
