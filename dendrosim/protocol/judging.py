"""The verdicts that a protocol asks for."""

import xarray as xr

from dendrosim import analysis
from dendrosim.analysis.space import space_claims
from dendrosim.protocol.schema import Protocol


def verdicts(protocol: Protocol, results: xr.DataTree) -> xr.Dataset:
    return space_claims(results) if protocol.claims == "space" else analysis.claims(results)
