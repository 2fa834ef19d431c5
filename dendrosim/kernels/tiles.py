"""Tiles, and the sparse products on them.

A tile holds LANES samples channel by channel, so that one synapse's input is one vector.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.vector import (
    BLOCK,
    LANES,
    Vector,
    add_partial,
    aligned,
    block_of,
    filled,
    load,
    load_at,
    prefetch,
    round_up,
    store,
    transpose_block,
)

NO_LABEL = -1.0
"""Marks the lanes that a short last tile fills with a copy of a sample."""


class Samples(NamedTuple):
    """Samples in rows, and the buffers through which they reach a tile."""

    x: np.ndarray
    y: np.ndarray
    order: np.ndarray
    starts: np.ndarray
    """Per lane: where its sample starts in `x`."""
    labels: np.ndarray
    """Per lane: its sample's class, or NO_LABEL."""


def as_samples(x: np.ndarray, y: np.ndarray | None = None) -> Samples:
    padded = aligned(len(x), round_up(x.shape[1], BLOCK))
    padded[:, : x.shape[1]] = x
    labels = np.zeros(len(x), np.float32) if y is None else y.astype(np.float32)
    order = np.arange(len(x), dtype=np.uint32)
    return Samples(padded, labels, order, np.zeros(LANES, np.intp), aligned(LANES))


def errors_in_tiles(errors: np.ndarray) -> np.ndarray:
    """From (sample, row) to (tile, row, lane). Tiny ones would lead to slow subnormal numbers."""
    padded = np.zeros((round_up(len(errors)), errors.shape[1]))
    padded[: len(errors)] = np.where(np.abs(errors) < 1e-25, 0, errors)
    tiles = aligned(len(padded) // LANES, errors.shape[1], LANES)
    tiles[:] = padded.reshape(len(tiles), LANES, -1).transpose(0, 2, 1)
    return tiles


def by_sample(tiles: np.ndarray) -> np.ndarray:
    """From (tile, row, lane) to (sample, row)."""
    return tiles.transpose(0, 2, 1).reshape(-1, tiles.shape[1])


@kernel
def gather(samples: Samples, first: int, end: int, tile: np.ndarray) -> None:
    """Fill the tile with the samples from ``order[first]`` on, but none from ``order[end]`` on."""
    x, order, starts = samples.x, samples.order, samples.starts
    n_channels = x.shape[1]
    for lane in range(LANES):
        sample = order[uint64(min(first + lane, end - 1))]
        starts[lane] = sample * n_channels
        samples.labels[lane] = samples.y[sample] if first + lane < end else NO_LABEL
    for lane in range(0, LANES, BLOCK):
        block = block_of(starts, lane)
        for channel in range(0, n_channels, BLOCK):
            transpose_block(x, block, channel, tile, lane)


@inline
def request_sample(samples: Samples, position: int) -> None:
    """Have the sample at ``order[position]`` fetched from memory while other work goes on."""
    if position < len(samples.order):
        n_channels = samples.x.shape[1]
        start = samples.order[uint64(position)] * n_channels
        for channel in range(0, n_channels, BLOCK):
            prefetch(samples.x, start + channel)


@inline
def weighted_sum(
    tile: np.ndarray, offset: np.ndarray, weight: np.ndarray, first: int, end: int
) -> Vector:
    """``Σ weight·input`` over a run of connections."""
    total = filled(0.0)
    for at in range(uint64(first), uint64(end)):
        total += weight[at] * load_at(tile, offset[at])
    return total


@inline
def add_weight_gradients(
    tile: np.ndarray, offset: np.ndarray, sums: np.ndarray, first: int, end: int, error: Vector
) -> None:
    """Add ``error·input`` to the partial sums of a run of connections."""
    for at in range(uint64(first), uint64(end)):
        add_partial(sums, at, error * load_at(tile, offset[at]))


@inline
def add_input_gradients(
    of_tile: np.ndarray, offset: np.ndarray, weight: np.ndarray, first: int, end: int, error: Vector
) -> None:
    """Add ``weight·error`` to the gradient of each input of a run of connections."""
    for at in range(uint64(first), uint64(end)):
        store(of_tile, offset[at] // LANES, load_at(of_tile, offset[at]) + weight[at] * error)


@kernel
def move_rows(source: np.ndarray, target: np.ndarray) -> None:
    """It leaves zeros behind."""
    for row in range(len(target)):
        store(target, row, load(source, row))
        store(source, row, 0.0)


@kernel
def copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
