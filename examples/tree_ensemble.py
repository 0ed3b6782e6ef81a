"""The interactions in a tree ensemble on 40 binary features, from its predictions alone.

With s_k = +1 or -1 for feature k off or on, any such model is a sum of products of the s_k. The weights are its
Walsh-Hadamard transform, and a tree of depth 4 has at most 256 of them that are not zero, among 2^40.
"""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

import smfft_gpu

FEATURES, TREES, DEPTH = 40, 12, 4
rng = np.random.default_rng(3)


class Split(NamedTuple):
    feature: int
    off: Split | float
    on: Split | float


def grow(rows: np.ndarray, targets: np.ndarray, depth: int) -> Split | float:
    """A regression tree, each split on the feature that covaries most with the targets."""
    if depth == 0 or len(rows) < 20:
        return float(targets.mean())
    feature = int(abs((targets - targets.mean()) @ rows).argmax())
    on = rows[:, feature]
    return Split(feature, grow(rows[~on], targets[~on], depth - 1), grow(rows[on], targets[on], depth - 1))


def predict(tree: Split | float, rows: np.ndarray) -> np.ndarray:
    if not isinstance(tree, Split):
        return np.full(len(rows), tree)
    return np.where(rows[:, tree.feature], predict(tree.on, rows), predict(tree.off, rows))


# Gradient boosting, on data in which features 3 and 17 act together, and so do 8, 21 and 30.
data = rng.random((4000, FEATURES)) < 0.5
left = 2.0 * (data[:, 3] & data[:, 17]) - 3.0 * data[:, [8, 21, 30]].all(1) + data[:, 5] + rng.normal(0, 0.3, len(data))
trees = []
for _ in range(TREES):
    trees.append(grow(data, 0.5 * left, DEPTH))
    left = left - predict(trees[-1], data)

# On the grid, each coordinate is 0 or 1/2.
model = smfft_gpu.host_sampler(lambda x: sum(predict(tree, x > 0) for tree in trees))
spectrum = smfft_gpu.recover(model, (2,) * FEATURES, on_grid=True, nonnegative=False, rng=rng).to_host()
found = {
    frozenset(np.flatnonzero(index).tolist()): c.real
    for index, c in zip(spectrum.indices, spectrum.values, strict=True)
}


def expand(tree: Split | float) -> dict[frozenset[int], float]:
    """The same weights from the tree itself: a split is (off + on) / 2 + s (off - on) / 2."""
    if not isinstance(tree, Split):
        return {frozenset(): tree}
    weights: dict[frozenset[int], float] = defaultdict(float)
    for branch, sign in (tree.off, 1), (tree.on, -1):
        for features, weight in expand(branch).items():
            weights[features] += weight / 2
            weights[features ^ {tree.feature}] += sign * weight / 2
    return weights


expansions = [expand(tree) for tree in trees]
for features in set(found).union(*expansions):
    assert abs(found.get(features, 0) - sum(each.get(features, 0) for each in expansions)) < 1e-10

print(f"{len(found)} interactions from {spectrum.samples_used:,} predictions; they match the trees. The largest:")
for features in sorted(found, key=lambda features: -abs(found[features]))[:12]:
    print(f"  {found[features]:+.3f}  {sorted(features)}")
