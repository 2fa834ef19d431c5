"""A run's folder. Nothing in it is overwritten or deleted, unless the same run made it."""

import hashlib
import itertools
import json
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from dendrosim.labelled.arrays import Record
from dendrosim.runner.lock import locked
from dendrosim.storage.netcdf import RESULTS_FILE, STAMP, require_known_format
from dendrosim.storage.records import SUFFIX, DamagedRecord, read_record, record_bytes
from dendrosim.support.console import say
from dendrosim.support.errors import DendrosimError, warn
from dendrosim.support.files import PARTIAL_SUFFIX, staged, write_atomically, writing_to

PROTOCOL_FILE = "protocol.yaml"
REPORT_FILE = "report.html"
MANIFEST_FILE = "dendrosim.json"

_RECORD_FOLDERS = ("measures", "models", "baselines")
"""Measures first: wherever a move is cut short, none is left to be taken for a new model's."""
_RECORD_NAME = re.compile(rf"(\w+-)?[0-9a-f]{{24}}-seed\d+(-[0-9a-f]{{24}})?{re.escape(SUFFIX)}")
_OWN_SUBFOLDERS = ("", *_RECORD_FOLDERS, "figures")


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Folder:
    """Made by `claimed`.

    The manifest gives, for each output and each content that it may have, the run that made it.
    It is written before the outputs move, so it is right wherever a run is killed.
    """

    def __init__(self, path: Path, require_held: Callable[[], None]) -> None:
        self.path = path
        self._require_held = require_held
        self.set_aside: Path | None = None
        """Where the files of earlier runs have been moved."""
        self._made_by: dict[str, dict[str, str]] = {}
        if (path / MANIFEST_FILE).exists():
            self._read_manifest()
        else:
            self._write_manifest()

    def _read_manifest(self) -> None:
        file = self.path / MANIFEST_FILE
        try:
            manifest = json.loads(file.read_bytes())
            version, outputs = manifest["format_version"], dict(manifest["outputs"])
        except (ValueError, KeyError, TypeError):
            warn(f"{file} is damaged, so any earlier outputs will be set aside and not replaced.")
            return
        require_known_format(version, file)
        inside = self.path.resolve()
        self._made_by = {
            n: runs for n, runs in outputs.items() if (inside / n).resolve().is_relative_to(inside)
        }

    def _write_manifest(self) -> None:
        text = json.dumps(STAMP | {"outputs": self._made_by}, indent=1)
        write_atomically(self.path / MANIFEST_FILE, text.encode())

    def load(self, key: str) -> Record | None:
        file = self.path / f"{key}{SUFFIX}"
        try:
            return read_record(file, key) if file.exists() else None
        except DamagedRecord as error:
            warn(f"{file} is damaged ({error}), and will be redone.")
            return None

    def save(self, key: str, record: Record) -> None:
        file = self.path / f"{key}{SUFFIX}"
        with writing_to(file):
            self._require_held()
            file.parent.mkdir(exist_ok=True)
        write_atomically(file, record_bytes(record, key))

    def set_records_aside(self) -> None:
        """Of every condition and seed, so that no later run mixes them with the new ones."""
        with writing_to(self.path):
            for name in _RECORD_FOLDERS:
                for file in sorted((self.path / name).glob(f"*{SUFFIX}")):
                    if _RECORD_NAME.fullmatch(file.name):
                        self._move_aside(f"{name}/{file.name}")

    def _run_of(self, name: str) -> str | None:
        """The run that made this file as it now is. None if it is missing, edited or foreign."""
        file = self.path / name
        return self._made_by.get(name, {}).get(_checksum(file)) if file.is_file() else None

    def holds(self, run: str, name: str) -> bool:
        """Whether `name`, and all else that `run` has written, is there as it was written."""
        others = [other for other, runs in self._made_by.items() if run in runs.values()]
        return all(self._run_of(each) == run for each in {name, *others})

    def publish(self, run: str, outputs: Mapping[str, bytes | memoryview], *, clear: bool) -> None:
        """Put outputs in place, once all are written. `clear` sets aside all other runs'."""
        with writing_to(self.path):
            self._require_held()
            for name in outputs:
                (self.path / name).parent.mkdir(exist_ok=True)
        with (
            writing_to(self.path),
            staged({self.path / n: c for n, c in outputs.items()}) as partials,
        ):
            checksums = {
                name: hashlib.sha256(content).hexdigest() for name, content in outputs.items()
            }
            present = [
                n for n in {*outputs, *(self._made_by if clear else ())} if (self.path / n).exists()
            ]
            foreign = [name for name in present if self._run_of(name) != run]
            for name, checksum in checksums.items():
                self._made_by.setdefault(name, {})[checksum] = run
            self._write_manifest()
            for name in sorted(foreign):
                self._move_aside(name)
            for file, partial in partials.items():
                partial.replace(file)
        kept = {n: runs for n, runs in self._made_by.items() if (self.path / n).exists()}
        self._made_by = kept | {name: {checksum: run} for name, checksum in checksums.items()}
        self._write_manifest()

    def _move_aside(self, name: str) -> None:
        if self.set_aside is None:
            numbered = (self.path / "earlier" / str(number) for number in itertools.count(1))
            self.set_aside = next(folder for folder in numbered if not folder.exists())
        (self.set_aside / name).parent.mkdir(parents=True, exist_ok=True)
        (self.path / name).rename(self.set_aside / name)


def require_no_strangers(path: Path) -> None:
    """Refuse a folder in which a run's outputs would displace files that no run made."""
    if not (path / MANIFEST_FILE).exists():
        for name in (PROTOCOL_FILE, RESULTS_FILE, REPORT_FILE):
            if (path / name).exists():
                raise DendrosimError(
                    f"{path} holds a {name} but no {MANIFEST_FILE}, so that file may be your own. "
                    "Choose another folder with --out, or move the file."
                )


@contextmanager
def claimed(path: Path) -> Iterator[Folder]:
    """The folder, for this process alone."""
    if path.exists() and not path.is_dir():
        raise DendrosimError(f"{path} is a file, and a run needs a folder. Choose one with --out.")
    with locked(path) as require_held:
        with writing_to(path):
            for name in _OWN_SUBFOLDERS:
                for leftover in (path / name).glob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
            folder = Folder(path, require_held)
        try:
            yield folder
        finally:
            if folder.set_aside:
                say(f"Earlier outputs were moved to {folder.set_aside}")
