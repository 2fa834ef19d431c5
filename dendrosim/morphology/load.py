"""Choosing the reader for a morphology."""

from dendrosim.morphology.branches import Branch, Shape
from dendrosim.morphology.described import read_described
from dendrosim.morphology.morphio_files import read_h5
from dendrosim.morphology.neurolucida import read_asc
from dendrosim.morphology.point_types import Types, checked_types
from dendrosim.morphology.swc import read_swc
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import PathLike, existing_file
from dendrosim.support.shipped import locate


def load_morphology(
    name: PathLike, scale: float | None = None, axon: bool = False, types: Types | None = None
) -> list[Branch]:
    path = existing_file(locate("morphologies", name), limits.MORPHOLOGY_BYTES)
    if scale is not None:
        scale = checks.number("scale", scale, above=0)
    kinds = checked_types(types)
    match path.suffix.lower():
        case ".yaml" | ".yml":
            if kinds:
                raise DendrosimError(f"{path} names its sections, so it has no types to map.")
            return read_described(path, scale or 1.0)
        case ".swc" | ".eswc":
            return read_swc(path, scale, axon, kinds)
        case ".asc":
            return Shape(read_asc(path, scale, axon, kinds), scale or 1.0)
        case ".h5":
            return Shape(read_h5(path, scale, axon, kinds), scale or 1.0)
        case ".nc":
            raise DendrosimError(f"{path} is not a shape. Open a saved cell with load_cell(path).")
    raise DendrosimError(f"{path}: a morphology file must end in .swc, .asc, .h5 or .yaml.")
