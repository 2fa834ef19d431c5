"""The entropies that a section's weights would have on random inputs.

This is most of the work of `clustering`, so it is done in kernels, which release the GIL.
"""

import numpy as np
from scipy import sparse

from dendrosim.kernels.jit import entry_point
from dendrosim.kernels.randomness import draw_distinct
from dendrosim.support.seeds import Stream, generator, kernel_state

TINY = 1e-300
"""Added to a share before its logarithm is taken."""

_SECTIONS_PER_PASS = 16
_VALUES_PER_PASS = 2**16


@entry_point
def _sum_by_block(
    drawn: np.ndarray, shares: np.ndarray, row_of: np.ndarray, mass: np.ndarray, ends: np.ndarray
) -> None:
    """Give `mass` a row per draw and occupied block. `ends` gets where each draw's rows end."""
    n_rows = 0
    for draw in range(len(drawn)):
        for block in range(len(row_of)):
            row_of[block] = -1
        for synapse in range(len(shares)):
            row_of[drawn[draw, synapse]] = 0
        for block in range(len(row_of)):
            if row_of[block] == 0:
                row_of[block] = n_rows
                for section in range(shares.shape[1]):
                    mass[n_rows, section] = 0
                n_rows += 1
        for synapse in range(len(shares)):
            total, share = mass[row_of[drawn[draw, synapse]]], shares[synapse]
            for section in range(len(share)):
                total[section] += share[section]
        ends[draw] = n_rows


@entry_point
def _add_entropies(
    mass: np.ndarray, log_mass: np.ndarray, ends: np.ndarray, entropy: np.ndarray
) -> None:
    for draw in range(len(entropy)):
        for row in range(ends[draw - 1] if draw else 0, ends[draw]):
            for section in range(mass.shape[1]):
                entropy[draw, section] -= log_mass[row, section] * mass[row, section]


def _entropies(drawn: np.ndarray, shares: np.ndarray, n_blocks: int) -> np.ndarray:
    entropy = np.zeros((len(drawn), shares.shape[1]))
    most_rows = min(len(shares), n_blocks)
    step = max(1, _VALUES_PER_PASS // (most_rows * shares.shape[1]))
    mass, log_mass = (np.empty((step * most_rows, shares.shape[1])) for _ in range(2))
    row_of, ends = np.empty(n_blocks, np.int64), np.empty(step, np.int64)
    for first in range(0, len(drawn), step):
        some = drawn[first : first + step]
        _sum_by_block(some, shares, row_of, mass, ends)
        used = slice(ends[len(some) - 1])
        np.log(np.add(mass[used], TINY, out=log_mass[used]), out=log_mass[used])
        _add_entropies(mass, log_mass, ends, entropy[first : first + step])
    return entropy


def null_entropies(
    shares: sparse.csc_array, sizes: tuple[int, ...], draws: int, repeats: bool, seed: int, key: int
) -> np.ndarray:
    """Over (draw, section), for shares of weight over (synapse, section) and blocks of `sizes`.

    A draw is one list of random inputs, of which each section takes as many as it needs.
    `repeats` lets an input come up twice. `seed` and `key` fix the draws.
    """
    largest_fan_in, n_sections = shares.shape
    pool = np.arange(len(sizes)).repeat(sizes)
    if repeats:
        drawn = generator(seed, Stream.ENTROPY_NULL, key).choice(pool, (draws, largest_fan_in))
    else:
        drawn = np.empty((draws, largest_fan_in), np.int64)
        draw_distinct(drawn, pool, kernel_state(seed, Stream.ENTROPY_NULL, key))
    # Sections of like fan-in go together, so that few of the sums are of zeros.
    fan_in, entropy = np.diff(shares.indptr), np.empty((draws, n_sections))
    order = fan_in.argsort()
    for first in range(0, n_sections, _SECTIONS_PER_PASS):
        some = order[first : first + _SECTIONS_PER_PASS]
        part = shares[:, some].toarray(order="C")[: fan_in[some[-1]]]
        entropy[:, some] = _entropies(drawn, part, len(sizes))
    return entropy
