"""A cable cell's course in time. Gates and currents are named after their channel or receptor."""

from dendrosim.labelled.meanings.meaning import Meaning, coordinate

MEANINGS = {
    "time": coordinate("time", "ms"),
    "spike_times": Meaning("time of the first step above the spike threshold", "ms"),
    "spike_count": Meaning("number of spikes"),
}

VOLTAGE = Meaning("membrane potential", "mV")


def gate(name: str, channel: str) -> Meaning:
    return Meaning(f"gate {name} of {channel}")


def channel_current(channel: str, part: str = "i") -> Meaning:
    name = "" if part == "i" else f" {part}"
    return Meaning(f"outward current{name} of {channel}", "mA/cm²")


def receptor_conductance(receptor: str) -> Meaning:
    return Meaning(f"open conductance of {receptor}", "µS")


def receptor_current(receptor: str) -> Meaning:
    return Meaning(f"outward current of {receptor}", "nA")
