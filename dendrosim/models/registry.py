"""The models by name. Each is imported when first used, so that one never pays for the other."""

import importlib

from dendrosim.models.interface import FlatNetwork
from dendrosim.support import checks

DEFAULT_MODEL = "dendrinet"
_CLASSES = {"dendrinet": ("arrays", "DendriNet"), "cable": ("network", "CableNetwork")}


def model_class(name: str) -> type[FlatNetwork]:
    module, class_name = _CLASSES[checks.choice("model", name, _CLASSES)]
    return getattr(importlib.import_module(f"dendrosim.models.{name}.{module}"), class_name)
