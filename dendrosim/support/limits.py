"""The largest inputs that are accepted. docs/limits.md states them to users."""

from dendrosim.support.errors import DendrosimError
from dendrosim.support.memory import usable_memory

POINTS = 2_000_000
SECTIONS = 100_000
SEGMENTS = 200_000
TIME_STEPS = 100_000_000
CHANNELS = 100_000
GROUPED_CHANNELS = 5_000
SAMPLES = 10_000_000
CLASSES = 1_000
POPULATIONS = 100
PAIRED_SYNAPSES = 200_000
EPOCHS = 1_000_000
CONDITIONS = 10_000
LESIONS = 10_000
MODELS = 100_000
SEED = 2**32 - 1
YAML_DEPTH = 20
YAML_VALUES = 1_000_000
YAML_BYTES = 10 * 2**20
MORPHOLOGY_BYTES = 500 * 2**20
NMODL_BYTES = 2**20
NMODL_OPERATIONS = 200_000
NMODL_VARIABLES = 5_000
NMODL_ARRAY = 1_000
NMODL_STATES = 64
NMODL_TABLE = 1_000_000
NMODL_PENDING_EVENTS = 4


def require_within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise DendrosimError(f"{what}: {count:,} is past the limit of {limit:,}.")


def require_memory(needed: float, what: str, remedy: str) -> None:
    usable = usable_memory()
    if needed > usable:
        raise DendrosimError(
            f"{what} needs about {needed / 1e9:,.1f} GB of memory, and this process may use "
            f"{usable / 1e9:,.1f} GB. {remedy}"
        )
