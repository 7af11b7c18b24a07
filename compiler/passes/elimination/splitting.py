"""Independent groups of outcomes are maximised apart.

In: a row that is a sum of terms in groups of outcomes, which no term or constraint joins.
Out: one row for each group that needs more than conic duality, and one for all the rest.
Formula: sup_z sum_g f_g(z_g) = sum_g sup_{z_g} f_g(z_g).
Exact when: always, since the groups are found from the terms, the support and the cell.
"""

import numpy as np

from droc.ir.arrays import Array, distinct, positions
from droc.ir.derivation import Rule
from droc.ir.forall import ForAll
from droc.passes.elimination.job import EASY, Job, Terms

RULE = Rule(
    "split into independent groups",
    "the supremum of a sum over a product of sets",
    r"\sup_z \sum_g f_g(z_g) = \sum_g \sup_{z_g} f_g(z_g)",
)


def applies(terms: Terms) -> Array:
    group, cell_group = terms.groups
    own = np.append(group, cell_group[cell_group >= 0])
    row = np.append(terms.row, (cell_group >= 0).nonzero()[0])
    return np.bincount(row[np.unique(own, return_index=True)[1]], minlength=terms.count) > 1


def split(job: Job, terms: Terms) -> list[ForAll]:
    job.builder.record(RULE, "no term and no constraint of the support joins two groups")
    batch, (group, cell_group) = terms.batch, terms.groups
    hard = distinct(np.append(group[terms.role != EASY], cell_group[terms.in_nonconvex_cell]))
    part, cell_part = positions(hard, group), positions(hard, cell_group)
    moved, with_cell = (part >= 0).nonzero()[0], (cell_part >= 0).nonzero()[0]
    parent = np.zeros(len(hard), dtype=np.int64)
    parent[part[moved]], parent[cell_part[with_cell]] = terms.row[moved], with_cell
    cell = np.zeros(len(hard), dtype=np.int64)
    cell[cell_part[with_cell]] = batch.cell[with_cell]

    share = job.builder.variable(len(hard))
    parts = terms.expressions(moved).scatter(part[moved], len(hard)) - share
    rest = batch.rows.select(batch.rows.right == 0) + terms.total(part < 0)
    rest += share.scatter(parent, terms.count)
    rest_cell = np.where(cell_part >= 0, 0, batch.cell)
    return [
        ForAll(parts, cell, job.lineage.grow(batch.node[parent], parts=True), batch.budget[parent]),
        ForAll(rest, rest_cell, job.lineage.grow(batch.node, parts=True), batch.budget),
    ]
