"""One finished piece of work as a file: a zip of an index and the arrays' bytes.

The zip's checksums reveal a damaged file, and nothing in it can run code.
"""

import io
import json
import math
import zipfile
from pathlib import Path

import numpy as np

from dendrosim.labelled.arrays import Record
from dendrosim.storage.netcdf import STAMP, require_known_format
from dendrosim.support.errors import DendrosimError

SUFFIX = ".zip"


class DamagedRecord(Exception):
    pass


def record_bytes(record: Record, key: str) -> bytes:
    groups = {
        group: {
            name: [dims, values.dtype.str, values.shape] for name, (dims, values) in arrays.items()
        }
        for group, arrays in record.items()
    }
    values = (array.tobytes() for arrays in record.values() for _, array in arrays.values())
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(
            zipfile.ZipInfo("index.json"), json.dumps(STAMP | {"key": key, "groups": groups})
        )
        archive.writestr(zipfile.ZipInfo("values.bin"), b"".join(values))
    return buffer.getvalue()


def read_record(path: Path, key: str) -> Record:
    try:
        stored = path.read_bytes()
    except OSError as error:  # It may well be whole, so it must not be redone and replaced.
        raise DendrosimError(
            f"{path} cannot be read: {error.strerror}. Try again once it can, or delete it."
        ) from None
    try:
        with zipfile.ZipFile(io.BytesIO(stored)) as archive:
            index = json.loads(archive.read("index.json"))
            require_known_format(index["format_version"], path)
            content = archive.read("values.bin")
        if index["key"] != key:
            raise DamagedRecord("it holds another model")
        record: Record = {group: {} for group in index["groups"]}
        offset = 0
        for group, arrays in index["groups"].items():
            for name, (dims, dtype, shape) in arrays.items():
                values = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape)
                record[group][name] = (tuple(dims), values)
                offset += values.nbytes
    except (DendrosimError, MemoryError):
        raise
    except Exception as error:  # Each field of a zip's header fails in its own way.
        raise DamagedRecord(str(error)) from None
    return record
