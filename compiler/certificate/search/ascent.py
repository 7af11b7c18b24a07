"""Local search for better atoms, from many starts at once and with steps of every length."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.certificate.search.support import Atoms, Support
from droc.ir.arrays import Array

Score = Callable[[Atoms], Array]

_MOST_GRADIENTS = 24
_SECTIONS, _NARROWINGS = 8, 10


def ascend(
    score: Score,
    atoms: Atoms,
    support: Support,
    random: np.random.Generator,
    sweeps: int,
    tries: int,
    inside: bool = True,
) -> Atoms:
    """Each atom after some sweeps, in each of which it takes the best of several moves."""
    if not support.free.any() or not len(atoms):
        return atoms
    points, rows = atoms.points.copy(), np.arange(len(atoms))
    best, last = _ranked(score(atoms)), np.zeros_like(points)
    parent = rows.repeat(tries)
    for _ in range(sweeps):
        current = replace(atoms, points=points)
        wanted = points[parent] + _moves(score, current, last, parent, support, random)
        moved = support.moved(points[parent], wanted) if inside else support.projected(wanted)
        scores = _ranked(score(Atoms(moved, atoms.labels[parent]))).reshape(-1, tries)
        chosen = rows * tries + scores.argmax(axis=1)
        better = scores.max(axis=1) > best
        last[better] = moved[chosen[better]] - points[better]
        points[better], best[better] = moved[chosen[better]], scores.max(axis=1)[better]
    return replace(atoms, points=points)


def crossings(
    signature: Score,
    atoms: Atoms,
    used: Atoms,
    support: Support,
    count: int,
    random: np.random.Generator,
) -> Atoms:
    """Points on both sides of kinks and of events' edges, however thin the events are."""
    sources = used if len(used) else atoms, atoms
    first = Atoms.joined([some[random.integers(len(some), size=count // 2)] for some in sources])
    low, rows = first.points, np.arange(count)
    high = np.where(support.free, atoms.points[random.integers(len(atoms), size=count)], low)
    shares, labels = (
        np.linspace(0, 1, _SECTIONS + 1)[:, None],
        first.labels.repeat(_SECTIONS + 1, 0),
    )
    for _ in range(_NARROWINGS):
        line = low[:, None] + shares * (high - low)[:, None]
        found = signature(Atoms(line.reshape(len(labels), -1), labels)).reshape(count, -1)
        changes = found[:, 1:] != found[:, :-1]
        if not changes.any():
            return first[:0]
        place = (changes * random.uniform(1, 2, changes.shape)).argmax(axis=1)
        low, high = line[rows, place], line[rows, place + 1]
    both = Atoms.joined([replace(first, points=low), replace(first, points=high)])
    return both[np.tile(changes.any(axis=1), 2) & support.holds(both.points)]


def _ranked(scores: Array) -> Array:
    return np.where(np.isfinite(scores), scores, -np.inf)


def _moves(
    score: Score,
    atoms: Atoms,
    last: Array,
    parent: Array,
    support: Support,
    random: np.random.Generator,
) -> Array:
    """Along gradients, earlier moves, axes and chords, and at random."""
    points, count, size = atoms.points, len(parent), atoms.points.shape[1]
    other = random.integers(len(atoms), size=count)
    typical = np.median(np.abs(points - np.median(points, axis=0)), axis=0)
    units = np.where(typical > 0, np.minimum(30 * typical, support.scale), support.scale)
    some = random.permutation(len(atoms))[: min(_MOST_GRADIENTS, 2 + 100 // size)]
    own = random.integers(len(some), size=len(atoms))
    own[some] = np.arange(len(some))
    borrowed = np.where(random.random(count) < 0.7, own[parent], own[other])
    slope = _gradients(score, atoms[some], 1e-5 * units * support.free)[borrowed]
    steepest = np.abs(slope / units) >= np.abs(slope / units).max(axis=1, keepdims=True)
    noise, axis = random.normal(size=(count, size)), random.integers(size, size=(count, 1))
    directions = [
        slope,
        slope / units**2,
        np.sign(slope) / units,
        np.sign(slope) * steepest,
        noise * (axis == np.arange(size)),
        noise,
    ]
    kind = random.integers(len(directions) + 3, size=(count, 1))
    moves = np.select([kind == k for k in range(len(directions))], directions)
    moves *= units / (np.abs(moves).max(axis=1, keepdims=True) + 1e-300)
    is_wide = random.random((count, 1)) < 0.3
    moves *= 10 ** random.uniform(np.where(is_wide, -7, -2.5), np.where(is_wide, 4, 0.7))
    stretch = 10 ** random.uniform(-1.5, 0.7, (count, 1)) * random.choice([1, 1, -1], (count, 1))
    known = [last[parent], last[other], points[other] - points[parent]]
    along = np.select([kind == len(directions) + k for k in range(3)], known)
    return np.asarray((moves + along * stretch) * support.free)


def _gradients(score: Score, atoms: Atoms, steps: Array) -> Array:
    """The change in the score over each step, by central differences, scaled to at most 1."""
    size = len(steps)
    points = atoms.points[:, None] + np.vstack([np.diag(steps), -np.diag(steps)])
    found = score(Atoms(points.reshape(-1, size), atoms.labels.repeat(2 * size, axis=0)))
    above, below = found.reshape(len(atoms), 2, size).transpose(1, 0, 2)
    change = np.nan_to_num(above - below, posinf=0, neginf=0)
    return np.asarray(change / (np.abs(change).max(axis=1, keepdims=True) + 1e-300))
