"""The parameters whose rows a tuning cuts, and the checks that no held-out row reaches a fit."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from droc.frontend.dataflow import Dataflow, children, descendants
from droc.frontend.reader import parameter_names
from droc.ir.errors import DataError, did_you_mean
from droc.ir.model import Model
from droc.syntax import tree


def row_count(model: Model, samples: Mapping[str, str]) -> int:
    """`samples` has, for each random variable, the parameter whose rows are its draws."""
    if not isinstance(samples, Mapping) or not samples:
        raise DataError(
            "`samples` maps one or more random variables to the parameters that hold their draws",
            hint='samples={"r": "history"}',
        )
    counts = {name: _rows_of(model, variable, name) for variable, name in _named(samples).items()}
    if len(set(counts.values())) > 1:
        listed = " and ".join(f"`{name}` has {count}" for name, count in counts.items())
        raise DataError(f"all samples are cut by the same rows, but {listed}")
    return counts.popitem()[1]


def check_separate(
    model: Model, sampled: Collection[str], given: Collection[str], swept: Collection[str]
) -> None:
    """Refuse samples that change from point to point, or whose source the model uses uncut."""

    def inputs(node: tree.Node) -> list[tree.Node]:
        if not isinstance(node, tree.Param):
            return children(node)
        name = node.declared.name.id
        return [] if name in (*sampled, *given, *swept) or not node.default else [node.default]

    flow = Dataflow(model.tree.statements)
    claims = tree.Var | tree.Assertion | tree.Membership | tree.Goal
    roots: list[tree.Node] = [node for node in flow.nodes if isinstance(node, claims)]
    roots += [node.weight for node in flow.nodes if isinstance(node, tree.Regime)]
    used = list(flow.sources(roots, inputs))
    for node in flow.nodes:
        if not isinstance(node, tree.Param) or (name := node.declared.name.id) not in sampled:
            continue
        own = list(
            flow.sources([node.default] if node.default and name not in given else [], inputs)
        )
        for source in (node, *own):
            if isinstance(source, tree.Param) and source.declared.name.id in swept:
                raise DataError(
                    f"the samples `{name}` change with `{source.declared.name.id}`, but every "
                    "point must be judged on the same rows",
                    node.declared.span,
                )
        if leak := _shared_table(model, name, own, used, sampled):
            what = leak.declared.name.id if isinstance(leak, tree.Param) else leak.span.excerpt
            raise DataError(
                f"held-out rows of `{name}` would reach the fit through `{what}`, which is not cut",
                leak.span,
                f"derive what the model needs from `{name}` instead",
            )


def with_free_row_counts(parsed: tree.Tree, sampled: Collection[str]) -> tree.Tree:
    """The tree in which `param Y[36, n]` takes any number of rows."""

    def freed(node: tree.Node) -> tree.Node:
        if isinstance(node, tree.Random | tree.Regime):
            return replace(node, body=tuple(map(freed, node.body)))
        if not isinstance(node, tree.Param) or node.declared.name.id not in sampled:
            return node
        if not (shape := node.declared.shape) or isinstance(shape[0], tree.Name):
            return node
        count = tree.Name(shape[0].span, f"the rows of {node.declared.name.id}")
        return replace(node, declared=replace(node.declared, shape=(count, *shape[1:])))

    return replace(parsed, statements=tuple(map(freed, parsed.statements)))


def declared_row_counts(parsed: tree.Tree, sampled: Collection[str]) -> set[str]:
    """The parameters such as N in `param N = 36; param Y[N, n]`, which each fold must set."""
    nodes = descendants(parsed.statements)
    params = {node.declared.name.id: node for node in nodes if isinstance(node, tree.Param)}
    firsts = (size for name in sampled for size in (params[name].declared.shape or ())[:1])
    return {size.id for size in firsts if isinstance(size, tree.Name) and size.id in params}


def _named(samples: Mapping[str, str]) -> Mapping[str, str]:
    for variable, name in samples.items():
        if not isinstance(name, str):
            raise DataError(
                f"the samples of `{variable}` are given by the name of a parameter, "
                f"not by {type(name).__name__}",
                hint=f'samples={{"{variable}": "history"}}, data={{"history": rows}}',
            )
    return samples


def _rows_of(model: Model, variable: str, name: str) -> int:
    shapes = {own: at.shape for block in model.blocks for own, at in block.variables.items()}
    for word, known, kind in (
        (variable, list(shapes), "random variable"),
        (name, list(parameter_names(model.tree.statements)), "parameter"),
    ):
        if word not in known:
            listed = f"its {kind}s are: {', '.join(known) or 'none'}"
            hint = did_you_mean(str(word), known) or listed
            raise DataError(f"the model has no {kind} `{word}`", hint=hint)
    rows, shape = model.params[name], shapes[variable]
    if not rows.ndim or rows.size != len(rows) * np.prod(shape):
        wanted = ", ".join(["N", *map(str, shape)]) if shape else "N,"
        raise DataError(
            f"`{name}` has shape {rows.shape}, but draws of `{variable}` must have shape "
            f"({wanted}): one row for each",
            hint="it may need transposing" if rows.ndim > 1 and rows.shape[:-1] == shape else None,
        )
    return len(rows)


def _shared_table(
    model: Model, name: str, own: list[tree.Node], used: list[tree.Node], sampled: Collection[str]
) -> tree.Node | None:
    """A table that the model uses whole, and that the samples come from or were also read from."""
    rows, sources = model.params[name], set(map(id, own))
    tables = [rows, *(model.loaded[node.span.start] for node in own if _is_load(node, model))]
    for node in used:
        if isinstance(node, tree.Param) and node.declared.name.id not in sampled:
            table = model.params[node.declared.name.id]
            # A vector with an entry for each column, such as their units, is smaller.
            if id(node) in sources and table.size >= rows.size:
                return node
        elif _is_load(node, model):
            table = model.loaded[node.span.start].squeeze()
            is_long = table.size >= rows.size
            if is_long and any(np.array_equal(table, other.squeeze()) for other in tables):
                return node
    return None


def _is_load(node: tree.Node, model: Model) -> bool:
    is_call = isinstance(node, tree.Call) and node.function.id == "load"
    return is_call and node.span.start in model.loaded
