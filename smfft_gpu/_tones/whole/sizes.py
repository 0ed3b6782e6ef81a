"""What the kernels in kernels/tones/ are told of a search: its odds, and the sizes of its tables."""

from __future__ import annotations

import math
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from ..._backends import KERNEL
from ..found import MOST_TONES

# A patch has 4 bins on each of many axes, so that one on more would not fit on a bench.
MOST_AXES = 7
# The floor is as steady as the mean of this share of the bins that it is measured on, were they independent. With it,
# profiling/false_tones.py counts a little under `failure_probability` in white noise.
_EFFICIENCY = 0.4
# A Hann bin shows at least this share of a line's amplitude, on each axis.
_WORST_RESPONSE = 0.84
# Noise lowers it by under this many standard deviations, but for once in a thousand. Halfway between two bins a line
# has two chances, which is worth the second number for each axis.
_HIDDEN_BY_NOISE, _SECOND_CHANCE = 3, 0.45
# To reach `min_amplitude`, the gate may sink until noise passes it in about this many bins.
_MOST_FALSE_SUMMITS = 1000
# By the number of axes: the bins around a steady line, which on one axis hold 94% of what the record says of its
# frequency; and the most cells in a patch. Decays need the last.
_PATCH_WIDTHS, _MOST_CELLS, _MOST_CELLS_WITH_DECAYS = {1: 16, 2: 8, 3: 8}, {1: 128, 2: 1024}, 4096
_NARROWEST_PATCH = 4
# A tile's weights stay in the cache up to this length. At one and a half tiles from a pole, 8 nodes leave errors
# of 1e-8 of its line, and 16 of 1e-14. Under this many bins for each node, every bin is one.
_LONGEST_TILE, _NEAR_TILES, _BINS_PER_NODE = 512, 1.5, 8
# On the host, the window goes over this many bins at a time.
_SLAB_BINS = 2**11
# The rows and columns of a group of waves have up to this many.
_GROUP_BINS = 2**17


class Framing(NamedTuple):
    """All that sets one search of whole frames apart from another.

    Attributes:
        lengths: Of a frame's axes that are longer than 1.
        dtype: One of the four that an FFT takes.
        rounding, smallest, wanted: As in `LineRules`, in the unit of the samples.
        highest: For each axis, the highest frequency to list, in turns a step.
        gap_reach: As in `Frames`; None unless the caller refreshes the bins.
        stride: The noise is alike over this many times as many bins as it is in an even record.
        sought: The highest place at which lines are sought.
    """

    lengths: tuple[int, ...]
    dtype: np.dtype[Any]
    decay: bool
    failure_probability: float
    rounding: float
    smallest: float = 0.0
    wanted: float = 0.0
    top: int = 0
    highest: tuple[float, ...] | None = None
    gap_reach: int | None = None
    stride: int = 1
    sought: float = math.inf

    @property
    def real(self) -> bool:
        return self.dtype.kind != "c"

    @property
    def single(self) -> bool:
        return self.dtype.char in "fF"

    @property
    def stored(self) -> tuple[int, ...]:
        return (*self.lengths[:-1], self.lengths[-1] // 2 + 1) if self.real else self.lengths

    @property
    def most_tones(self) -> int:
        """A real cosine counts twice."""
        return min(MOST_TONES, max(1, math.prod(self.lengths) * (2 - self.real) // (2 + len(self.lengths))))

    @property
    def line_room(self) -> int:
        """With the pinned lines and the ramp."""
        return -(-self.most_tones // (1 + self.real)) + 1 + (2 ** len(self.lengths) if self.real else 1)

    def odds_of(self, tries: float) -> float:
        """Noise alone gives no line that is sought at this many places so many times the floor's power."""
        freedom = max(_EFFICIENCY * min(math.prod(self.stored), KERNEL.BLOCK_BINS * KERNEL.FLOOR_BLOCKS), 2)
        return freedom * math.expm1(math.log(tries / self.failure_probability) / freedom)


def rules_of(framing: Framing) -> dict[str, Any]:
    """The numbers of `LineRules`."""
    bins, axes = math.prod(framing.stored), len(framing.lengths)
    windowed = sum(length >= KERNEL.SHORTEST_WINDOWED for length in framing.lengths)
    noise, response = KERNEL.HANN_NOISE**windowed, _WORST_RESPONSE**windowed * 0.5 ** ((axes - windowed) / 2)
    # The noise's tallest peak is sought between the bins too, which is as if there were this many more on each axis.
    tries = bins * (math.pi / 3 * math.log(bins / framing.failure_probability)) ** (axes / 2)
    block_bins = KERNEL.BLOCK_BINS * framing.stride
    return {
        "odds": framing.odds_of(tries),
        # Noise passes it in under one bin, and so does any line that would stand out from a floor without error.
        "gate": max(math.log(bins) + 1, math.log(tries / framing.failure_probability) * response**2 / noise),
        "lowest_gate": max(math.log(bins / _MOST_FALSE_SUMMITS), 3),
        "hann_noise": noise,
        "hann_response": response,
        "hidden_by_noise": max(_HIDDEN_BY_NOISE - _SECOND_CHANCE * axes, 1) / math.sqrt(2),
        "block_bins": block_bins,
        "blocks": max(bins // block_bins, 1),
        **{name: getattr(framing, name) for name in ("rounding", "smallest", "wanted", "top", "sought")},
    }


def _interpolation(nodes: int, tile_bins: int) -> tuple[ndarray, ndarray]:
    """Chebyshev's nodes in a tile, each moved to halfway between two bins, and the weight of each in each bin."""
    places = np.floor((tile_bins + 1) / 2 * (1 - np.cos(np.pi * (np.arange(nodes) + 0.5) / nodes))) - 0.5
    places, others = places if tile_bins > nodes else np.arange(nodes) + 0.0, ~np.eye(nodes, dtype=bool)[..., None]
    gaps = np.where(others, (places[:, None] - places)[..., None], 1)
    return places, np.where(others, (np.arange(tile_bins) - places[:, None]) / gaps, 1).prod(1)


def subtraction_of(framing: Framing) -> dict[str, Any]:
    """The fields of `Subtraction`, with tables on the host."""
    stored, nodes = framing.stored, KERNEL.NODES_AT_ONCE * (2 - framing.single)
    bins, length = math.prod(stored), framing.lengths[0]
    # Nodes and near bins then cost about the same. The pole's next repeat must be far from the tiles that it is near.
    tile_bins = int(min(2 * math.sqrt(bins * nodes), length / (2 * _NEAR_TILES), _LONGEST_TILE)) // 16 * 16
    tile_bins = tile_bins if tile_bins >= _BINS_PER_NODE * nodes else nodes
    places, weights = _interpolation(nodes, tile_bins)
    split = min(range(1, len(stored)), key=lambda at: math.prod(stored[:at]) * 16 + math.prod(stored[at:]), default=0)
    return {
        "node_places": (np.arange(0, bins if len(stored) == 1 else 1, tile_bins)[:, None] + places).ravel(),
        "node_weights": weights.astype(np.float32 if framing.single else float),
        "nodes": nodes,
        "tile_bins": tile_bins,
        "near_bins": int(_NEAR_TILES * tile_bins) * (tile_bins > nodes),
        "first_inner_axis": split,
        "inner_bins": (inner := math.prod(stored[split:])),
        "group_waves": min(max(_GROUP_BINS // (inner + bins // inner), 1), 4 * KERNEL.WAVES_IN_A_PASS),
    }


def patches_of(framing: Framing) -> dict[str, int]:
    """The fields of `Patches`."""
    axes, members = len(framing.lengths), KERNEL.MOST_MEMBERS + KERNEL.MOST_HIDDEN
    width = _PATCH_WIDTHS.get(axes, _NARROWEST_PATCH)
    cells = _MOST_CELLS_WITH_DECAYS if framing.decay else _MOST_CELLS.get(axes, _MOST_CELLS_WITH_DECAYS // 2)
    return {
        "patch_width": width,
        "most_cells": min(max(cells, math.prod(min(width, n) for n in framing.lengths)), math.prod(framing.lengths)),
        "most_unknowns": 2 * KERNEL.MOST_ENVELOPES * max(5, 1 + 2 * axes) + 2 * members * (1 + axes),
    }


def benches_of(framing: Framing, sizes: dict[str, Any], on_host: bool) -> dict[str, int]:
    """The numbers of `Benches`, given all the others."""
    axes, bins = len(framing.lengths), math.prod(framing.stored)
    cells, unknowns = sizes["most_cells"], sizes["most_unknowns"]
    factors = sizes["group_waves"] * (sizes["inner_bins"] + bins // sizes["inner_bins"])
    slices = max(_SLAB_BINS * framing.stored[0] // bins, 1) if on_host else framing.stored[0]
    spectra = max(min(axes - 1, 2) * slices * bins // framing.stored[0], factors) * (2 - framing.single)
    words = {
        "hann_at": bins // 2,
        "blocks_at": 2 * sizes["blocks"],
        "spectra_at": max(2 * len(sizes["node_places"]), bins // 6) if axes == 1 else spectra,
        "summits_at": 16 * framing.line_room,
        "members_at": KERNEL.MOST_ENVELOPES + KERNEL.MOST_MEMBERS + KERNEL.MOST_HIDDEN,
        "sides_at": 4 * axes,
        "digits_at": axes * cells // 2,
        "along_at": 8 * (sum(min(length, cells) for length in framing.lengths) + 2 * (framing.gap_reach or 0)),
        "rows_at": 2 * cells * (KERNEL.FIRST_COLUMN + unknowns),
        "normal_at": (unknowns + 4) * unknowns,
    }
    *starts, total = 0, *accumulate(count // 8 * 8 + 8 for count in words.values())  # whole cache lines
    return {"bench_words": total, "slab_slices": slices, **dict(zip(words, starts, strict=True))}
