"""Permuted covariance classification."""

import numpy as np
from scipy import special

from dendrosim.stimuli.task import FEWEST_PER_CLASS, HELD_OUT, Split, Task, stratified
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError
from dendrosim.support.seeds import Stream, generator


def check_blocks(channels: int, blocks: int, classes: int, samples: int) -> None:
    checks.integer("channels", channels, at_least=1, at_most=limits.CHANNELS)
    checks.integer("blocks", blocks, at_least=1, at_most=channels)
    checks.integer("classes", classes, at_least=2, at_most=limits.CLASSES)
    checks.integer("samples", samples, at_least=FEWEST_PER_CLASS * classes, at_most=limits.SAMPLES)
    if channels % blocks:
        raise DendrosimError(
            f"Blocks are of equal size, so channels ({channels}) must be a multiple of blocks "
            f"({blocks})."
        )


def check_pcc(
    channels: int, blocks: int, classes: int, r_within: float, r_between: float, samples: int
) -> None:
    check_blocks(channels, blocks, classes, samples)
    checks.number("r_within", r_within, at_least=0, at_most=1)
    checks.number(
        "r_between, which cannot exceed r_within,", r_between, at_least=0, at_most=r_within
    )
    limits.require_memory(8 * samples * channels, "This stimulus", "Use fewer samples or inputs.")


def permuted_blocks(
    rng: np.random.Generator, channels: int, blocks: int, classes: int
) -> np.ndarray:
    """Each channel's block, over (label, channel)."""
    in_order = np.arange(channels) // (channels // blocks)
    return np.array([rng.permutation(in_order) for _ in range(classes)])


class PCC(Task):
    """Permuted covariance classification: classes that differ only in which inputs co-vary.

    Each class has its own division of the inputs into equal blocks. Gaussian samples with the
    block correlations pass through the normal distribution function, so every input is uniform
    on (0, 1) in every class.

    Parameters
    ----------
    seed
        Fixes the blocks, the samples and the split.
    channels, blocks, classes, samples
        How many of each. The classes share the samples equally.
    r_within, r_between
        Correlation of the Gaussian variables inside a block, and between blocks.

    Examples
    --------
    >>> PCC(seed=0)
    <PCC: 4 classes, 200 inputs, 8,000 + 1,000 + 1,000 samples>
    """

    def __init__(
        self,
        seed: int = 0,
        *,
        channels: int = 200,
        blocks: int = 20,
        classes: int = 4,
        r_within: float = 0.9,
        r_between: float = 0.3,
        samples: int = 10_000,
    ) -> None:
        check_pcc(channels, blocks, classes, r_within, r_between, samples)
        rng = generator(seed, Stream.STIMULUS)
        self._block = permuted_blocks(rng, channels, blocks, classes)

        def draw(y: np.ndarray) -> Split:
            shared = np.sqrt(r_between) * rng.standard_normal((len(y), 1))
            by_block = shared + np.sqrt(r_within - r_between) * rng.standard_normal(
                (len(y), blocks)
            )
            z = rng.standard_normal((len(y), channels), dtype=np.float32)
            z *= np.float32(np.sqrt(1 - r_within))
            for label, block in enumerate(self._block):
                z[y == label] += by_block[y == label].astype(np.float32)[:, block]
            return Split(special.ndtr(z, out=z), y, np.arange(classes))

        y = np.arange(samples) % classes
        self._splits = tuple(draw(y[rows]) for rows in stratified(y, seed, (HELD_OUT, HELD_OUT)))

    def _blocks(self) -> np.ndarray:
        return self._block.copy()
