"""How the fused engine's time and memory grow: python benchmarks/scaling.py"""

import time
import tracemalloc

from common import jobs, machine, print_table

from dendrosim import PCC, Cell, DeepST, Section
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.fused.engine import Trainer


def comb(n_sections: int) -> Cell:
    """A deep, unbalanced tree: a trunk with a twig at every node."""
    cell = Cell("point")
    for index in range(1, n_sections):
        Section(f"s{index}").connect(cell.sections[max(0, index - 1 - index % 2)])
    return cell.insert("shunting").insert("poirazi")


def main() -> None:
    cases = {
        "the default": (PCC(), Cell()),
        "10x the channels": (PCC(channels=2000, blocks=200), Cell()),
        "10x the sections, 35 deep": (PCC(), comb(70)),
        "10x the samples": (PCC(samples=100_000), Cell()),
        "10x the channels and the sections": (PCC(channels=2000, blocks=200), comb(70)),
    }
    trainers, megabytes = {}, {}
    for name, (task, cell) in cases.items():
        job = jobs([task], cell)
        tracemalloc.start()
        trainers[name] = Trainer(job, Training(), DeepST())
        megabytes[name] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        trainers[name].advance(30)
    times = dict.fromkeys(cases, float("inf"))
    for _ in range(10):
        for name, trainer in trainers.items():
            start = time.perf_counter()
            trainer.advance(10)
            times[name] = min(times[name], 100 * (time.perf_counter() - start))
    print(machine())
    print_table(
        ["Case", "ms per epoch", "Relative", "MB per model in training", "Relative"],
        [
            [
                n,
                f"{ms:.1f}",
                f"{ms / times['the default']:.1f}",
                f"{megabytes[n]:.0f}",
                f"{megabytes[n] / megabytes['the default']:.1f}",
            ]
            for n, ms in times.items()
        ],
    )


if __name__ == "__main__":
    main()
