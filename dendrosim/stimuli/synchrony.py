"""Permuted covariance classification in time."""

import numpy as np

from dendrosim.stimuli import spike_checks
from dendrosim.stimuli.pcc import check_blocks, permuted_blocks
from dendrosim.stimuli.spikes import redrawn, sorted_spikes
from dendrosim.stimuli.task import HELD_OUT, Split, Task, stratified
from dendrosim.support import checks
from dendrosim.support.seeds import Stream, generator

_SPIKES_AT_ONCE = 2**18


def check_synchrony(
    jitter: float,
    channels: int,
    blocks: int,
    classes: int,
    samples: int,
    duration: float,
    spikes_per_channel: int,
) -> None:
    check_blocks(channels, blocks, classes, samples)
    checks.number("jitter", jitter, at_least=0, at_most=1e9)
    checks.number("duration", duration, above=0)
    checks.integer("spikes_per_channel", spikes_per_channel, at_least=1)
    spike_checks.require_room(float(samples) * channels * spikes_per_channel)


class Synchrony(Task):
    """Classes that differ only in which inputs fire together.

    Each class has its own division of the inputs into equal blocks. In a trial, each block draws
    uniform times. Each of its inputs fires once at each of them, plus Gaussian jitter, wrapped
    around the trial. A whole trial's counts are all equal, so no model of them can beat chance.
    Those of a part of it co-vary by block, and a cable cell is read after the first quarter.

    Parameters
    ----------
    seed
        Fixes the blocks, the trials and the split. The blocks are those of `PCC` with this seed,
        and the blocks' times are the same at every jitter.
    jitter
        The standard deviation of a spike about its block's time, in ms.
    channels, blocks, classes, samples
        How many of each. The classes share the samples equally.
    duration
        Of a trial, in ms.
    spikes_per_channel
        In each trial.
    redraw_times
        The control for timing: every spike gets a new, uniform time, which keeps each input's
        counts in the first quarter of the trial and in the rest.

    Examples
    --------
    >>> Synchrony(seed=0, jitter=2, samples=100).test.spikes
    <Spikes: 6,400 spikes in 8 trials of 200 ms, on 200 inputs>
    """

    def __init__(
        self,
        seed: int = 0,
        jitter: float = 2.0,
        *,
        channels: int = 200,
        blocks: int = 20,
        classes: int = 4,
        samples: int = 10_000,
        duration: float = 200.0,
        spikes_per_channel: int = 4,
        redraw_times: bool = False,
    ) -> None:
        check_synchrony(jitter, channels, blocks, classes, samples, duration, spikes_per_channel)
        rng = generator(seed, Stream.STIMULUS)
        self._block = permuted_blocks(rng, channels, blocks, classes)
        per_trial, control_rng = channels * spikes_per_channel, generator(seed, Stream.SPIKES, 1)

        def times(y: np.ndarray) -> np.ndarray:
            """Over (trial, spike), with the spikes of each input side by side."""
            by_block = rng.uniform(0, duration, (len(y), blocks, spikes_per_channel))
            time = by_block[np.arange(len(y))[:, None], self._block[y]].reshape(len(y), per_trial)
            time += jitter * rng.standard_normal(time.shape)
            return np.minimum(time % duration, np.nextafter(duration, 0))

        def draw(y: np.ndarray) -> Split:
            time = np.empty((len(y), per_trial))
            channel = np.empty(time.shape, np.int32)
            step = max(1, _SPIKES_AT_ONCE // per_trial)
            for rows in (slice(start, start + step) for start in range(0, len(y), step)):
                drawn = times(y[rows])
                order = drawn.argsort(axis=1)
                time[rows] = np.take_along_axis(drawn, order, axis=1)
                channel[rows] = order // spikes_per_channel
            spikes = sorted_spikes(
                np.full(len(y), per_trial), channel.ravel(), time.ravel(), channels, float(duration)
            )
            if redraw_times:
                spikes = redrawn(spikes, control_rng)
            return Split(spikes.rates(), y, np.arange(classes), spikes)

        y = np.arange(samples) % classes
        self._splits = tuple(draw(y[rows]) for rows in stratified(y, seed, (HELD_OUT, HELD_OUT)))

    def _blocks(self) -> np.ndarray:
        return self._block.copy()
