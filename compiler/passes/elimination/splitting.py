"""Independent groups of outcomes are maximised apart.

In: a row that is a sum of terms in groups of outcomes, which no term or constraint joins.
Out: one row for each group that needs more than conic duality, and one for all the rest.
Formula: sup_z sum_g f_g(z_g) = sum_g sup_{z_g} f_g(z_g).
Exact when: always, since the groups are found from the terms, the support and the cell.
"""

import numpy as np

from droc.ir.arrays import Array, distinct, positions
from droc.ir.semi_infinite import SemiInfinite
from droc.passes.context import Context
from droc.passes.elimination.job import EASY, Job, Terms
from droc.passes.rule import (
    identity,
)


def applies(terms: Terms) -> Array:
    group, row = np.append(*terms.groups), np.append(terms.row, terms.conditions[0])
    owner = np.full(group.max(initial=0) + 1, terms.count)
    owner[group] = row
    return np.bincount(owner, minlength=terms.count + 1)[:-1] > 1


@identity(
    "split into independent groups",
    "the supremum of a sum over a product of sets",
    r"\sup_z \sum_g f_g(z_g) = \sum_g \sup_{z_g} f_g(z_g)",
    "no term and no constraint of the support joins two groups",
)
def split(ctx: Context, terms: Terms) -> list[SemiInfinite]:
    job = terms.job
    batch, (group, cut_group), (cut_row, condition) = terms.batch, terms.groups, terms.conditions
    nonconvex = np.array(
        [not job.cells.conditions[k].is_convex for k in condition.tolist()], dtype=bool
    )
    hard = distinct(np.append(group[terms.role != EASY], cut_group[nonconvex]))
    part, cut_part = positions(hard, group), positions(hard, cut_group)
    moved, cuts = (part >= 0).nonzero()[0], cut_part >= 0
    parent = np.zeros(len(hard), dtype=np.int64)
    parent[part[moved]], parent[cut_part[cuts]] = terms.row[moved], cut_row[cuts]

    share = ctx.variable(len(hard))
    parts = terms.expressions(moved).scatter(part[moved], len(hard)) - share
    rest = batch.rows.select(batch.rows.right == 0) + terms.total(part < 0)
    rest += share.scatter(parent, terms.count)
    cell = _cells(job, len(hard), cut_part[cuts], condition[cuts])
    rest_cell = _cells(job, terms.count, cut_row[~cuts], condition[~cuts])
    return [
        SemiInfinite(
            parts, cell, job.lineage.grow(batch.node[parent], parts=True), batch.budget[parent]
        ),
        SemiInfinite(rest, rest_cell, job.lineage.grow(batch.node, parts=True), batch.budget),
    ]


def _cells(job: Job, count: int, row: Array, condition: Array) -> Array:
    """The cell of each of `count` rows, from pairs of a row and a condition."""
    members: dict[int, list[int]] = {}
    for k, number in zip(row.tolist(), condition.tolist(), strict=True):
        members.setdefault(k, []).append(number)
    cell = np.zeros(count, dtype=np.int64)
    cell[list(members)] = [job.cells.number(frozenset(own)) for own in members.values()]
    return cell
