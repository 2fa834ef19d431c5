"""Train dendritic neurons with synapse rewiring, and measure the clusters they form.

The public interface is what this package and its modules `analysis`, `cortical` and `figures` list
in ``__all__``. Names load on first use, so that importing the package costs nothing.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dendrosim.support import moved  # noqa: F401  Lets the pickles of earlier releases open.
from dendrosim.support.errors import DendrosimError, DendrosimWarning, suggest
from dendrosim.support.version import __version__

if TYPE_CHECKING:
    from dendrosim import analysis, cortical, figures
    from dendrosim.bridge.comparing import compare_with_neuron
    from dendrosim.cells.cell import Cell
    from dendrosim.cells.clamp import IClamp, SEClamp
    from dendrosim.cells.mechanisms import Mechanism, Poirazi, Shunting
    from dendrosim.cells.nmodl_classes import read_nmodl
    from dendrosim.cells.point_process import PointProcess
    from dendrosim.cells.section import Section
    from dendrosim.cells.synapse import Synapse
    from dendrosim.cells.varying import Factor
    from dendrosim.experiments.classifier import DendriticClassifier
    from dendrosim.experiments.lesions import lesion
    from dendrosim.experiments.recording import accuracy
    from dendrosim.experiments.training import train
    from dendrosim.learning.rules import DeepST, GuidedRegrowth, Rewiring
    from dendrosim.mechanisms.base import Gate
    from dendrosim.mechanisms.built_in import HH, Pas
    from dendrosim.mechanisms.channel import IonChannel, IonPool
    from dendrosim.mechanisms.ions import Ion
    from dendrosim.mechanisms.receptors import AMPA, GABA, NMDA, Alpha, Receptor, TsodyksMarkram
    from dendrosim.network.circuit import Circuit
    from dendrosim.network.network import Network
    from dendrosim.runner.running import run
    from dendrosim.stimuli.files import read_trials
    from dendrosim.stimuli.pcc import PCC
    from dendrosim.stimuli.spike_files import read_spikes
    from dendrosim.stimuli.spikes import Spikes
    from dendrosim.stimuli.synchrony import Synchrony
    from dendrosim.stimuli.trials import Trials
    from dendrosim.storage.netcdf import load_results
    from dendrosim.storage.networks import load_cell, load_network, save_network

__all__ = [
    "AMPA",
    "GABA",
    "HH",
    "NMDA",
    "PCC",
    "Alpha",
    "Cell",
    "Circuit",
    "DeepST",
    "DendriticClassifier",
    "DendrosimError",
    "DendrosimWarning",
    "Factor",
    "Gate",
    "GuidedRegrowth",
    "IClamp",
    "Ion",
    "IonChannel",
    "IonPool",
    "Mechanism",
    "Network",
    "Pas",
    "PointProcess",
    "Poirazi",
    "Receptor",
    "Rewiring",
    "SEClamp",
    "Section",
    "Shunting",
    "Spikes",
    "Synapse",
    "Synchrony",
    "Trials",
    "TsodyksMarkram",
    "__version__",
    "accuracy",
    "analysis",
    "compare_with_neuron",
    "cortical",
    "figures",
    "lesion",
    "load_cell",
    "load_network",
    "load_results",
    "read_nmodl",
    "read_spikes",
    "read_trials",
    "run",
    "save_network",
    "train",
]

_NAMES_BY_MODULE = {
    "bridge.comparing": ["compare_with_neuron"],
    "cells.cell": ["Cell"],
    "mechanisms.built_in": ["HH", "Pas"],
    "network.circuit": ["Circuit"],
    "cells.varying": ["Factor"],
    "mechanisms.base": ["Gate"],
    "mechanisms.channel": ["IonChannel", "IonPool"],
    "mechanisms.ions": ["Ion"],
    "cells.nmodl_classes": ["read_nmodl"],
    "cells.point_process": ["PointProcess"],
    "cells.clamp": ["IClamp", "SEClamp"],
    "mechanisms.receptors": ["AMPA", "GABA", "NMDA", "Alpha", "Receptor", "TsodyksMarkram"],
    "cells.mechanisms": ["Mechanism", "Poirazi", "Shunting"],
    "network.network": ["Network"],
    "cells.section": ["Section"],
    "cells.synapse": ["Synapse"],
    "learning.rules": ["DeepST", "GuidedRegrowth", "Rewiring"],
    "experiments.classifier": ["DendriticClassifier"],
    "experiments.lesions": ["lesion"],
    "experiments.recording": ["accuracy"],
    "experiments.training": ["train"],
    "storage.netcdf": ["load_results"],
    "storage.networks": ["load_cell", "load_network", "save_network"],
    "runner.running": ["run"],
    "stimuli.files": ["read_trials"],
    "stimuli.pcc": ["PCC"],
    "stimuli.spike_files": ["read_spikes"],
    "stimuli.spikes": ["Spikes"],
    "stimuli.synchrony": ["Synchrony"],
    "stimuli.trials": ["Trials"],
}


def __getattr__(name: str) -> Any:
    if name in ("analysis", "cortical", "figures"):
        return importlib.import_module(f"dendrosim.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"dendrosim.{module}"), name)
    raise AttributeError(f"dendrosim has no attribute {name!r}. {suggest(name, __all__)}")


def __dir__() -> list[str]:
    return __all__
