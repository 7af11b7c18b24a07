"""Print Tables 3 to 6 of de Klerk, Kuhn and Postek, recomputed.

The paper is "Distributionally robust optimization with polynomial densities". Its r is half the
degree. Run `python -m droc.examples.density_tables --help` for the options.
"""

import argparse
from collections.abc import Iterator, Sequence
from statistics import NormalDist

import numpy as np

import droc

PORTFOLIO = """
param weights[2] = [0.75, 0.25]
param lo[2] = [0.8, 0.7]
param hi[2] = [1.2, 1.3]
random z[2] {{
  {law}
  E[z] == 0
}}
let gross = (hi + lo)/2 + z*(hi - lo)/2
evaluate sup(P[weights @ gross <= 0.9])
"""

MU, SIGMA, EDGES = [-0.3, 0.4], [0.8, 0.5], np.linspace(0, 5, 21)
BINS = np.diff(
    [
        [NormalDist(mu, sigma).cdf(np.log(edge)) if edge else 0.0 for edge in EDGES]
        for mu, sigma in zip(MU, SIGMA, strict=True)
    ]
)
INSURANCE = """
param mu[2]
param sigma[2]
param edges[21]
param bins[2, 20]
random z[2] {{
  {law}
  {facts}
}}
evaluate sup(P[sum(z) >= 10])
"""

MEANS = "E[z] == exp(mu + sigma^2/2)"
MOMENTS = {
    "order 0": "",
    "order 1": MEANS,
    "order 2": f"{MEANS}; E[z^2] == exp(2*mu + 2*sigma^2)",
}
IN_BINS = "P[edges[k] <= z[i] <= edges[k + 1]] == {}[i, k] for i in range(2) for k in range(20)"
MATCHED = {"histogram": IN_BINS.format("bins"), "marginals": "marginals(z)"}
NEAR = {
    f"l1 {gap}": f"var mass[2, 20]; {IN_BINS.format('mass')}; sum(abs(mass - bins)) <= {gap}"
    for gap in (0.1, 0.05, 0.02)
}
# The reference, the largest r, and the facts of each column.
RUIN = {
    4: ("lognormal(mu, sigma)", 5, MOMENTS | MATCHED),
    5: ("exponential(1)", 12, MOMENTS | NEAR),
    6: ("uniform(0, 10)", 12, MOMENTS | NEAR),
}
LARGEST_PRODUCT = 14  # of r and R in Table 3


def cell(source: str, data: dict[str, object] | None = None) -> str:
    solution = droc.solve(source=source, data=data)
    if solution.objective is None:
        return "empty" if solution.status == "empty_ambiguity_set" else "failed"
    return f"{solution.objective:.5f}" + ("" if solution.status == "optimal" else "?")


def row(label: object, cells: Sequence[str], width: int = 11) -> str:
    return f"{label!s:>4}" + "".join(f"{text:>{width}}" for text in cells)


def portfolio_table(most_r: int, most_steps: int) -> Iterator[str]:
    yield "Table 3: the worst chance that the portfolio loses 10%, after R steps"
    steps = range(1, min(most_steps, LARGEST_PRODUCT) + 1)
    yield row("r", [f"R={count}" for count in steps], 9)
    for r in range(min(most_r, 12) + 1):
        laws = [
            f"z ~ sos_density(uniform(-1, 1), degree = {2 * r}, steps = {count})"
            for count in steps
            if count == 1 or 0 < r * count <= LARGEST_PRODUCT
        ]
        yield row(r, [cell(PORTFOLIO.format(law=law)) for law in laws], 9)
    yield row("inf", [cell(PORTFOLIO.format(law="-1 <= z <= 1"))], 9)


def ruin_table(number: int, most_r: int) -> Iterator[str]:
    reference, last, columns = RUIN[number]
    data: dict[str, object] = {"mu": MU, "sigma": SIGMA, "edges": EDGES, "bins": BINS}
    yield f"Table {number}: the worst chance that two losses exceed 10, over {reference}"
    yield row("r", list(columns))
    for r in range(min(most_r, last) + 1):
        law = f"z ~ sos_density({reference}, degree = {2 * r})"
        yield row(r, [cell(INSURANCE.format(law=law, facts=f), data) for f in columns.values()])
    sources = [INSURANCE.format(law="z >= 0", facts=facts) for facts in MOMENTS.values()]
    yield row("inf", [cell(source, data) for source in sources])


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description="Recompute the tables of de Klerk, Kuhn and Postek."
    )
    parser.add_argument("--table", type=int, choices=(3, *RUIN), action="append", help="only this")
    parser.add_argument("--max-r", type=int, default=12, help="the last row")
    parser.add_argument("--max-steps", type=int, default=LARGEST_PRODUCT, help="Table 3's last R")
    options = parser.parse_args(arguments)
    for number in options.table or (3, *RUIN):
        lines = (
            portfolio_table(options.max_r, options.max_steps)
            if number == 3
            else ruin_table(number, options.max_r)
        )
        for line in lines:
            print(line, flush=True)
        print()
    print("inf: any distribution on the support, or on z >= 0 from Table 4 on. ?: inaccurate.")


if __name__ == "__main__":
    main()
