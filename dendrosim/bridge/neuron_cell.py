"""A cell that dendrosim exported, as NEURON objects. An export copies this one file whole,
so it needs NEURON alone.

In an exported folder, run this file, which writes the somatic voltage to trace.csv, or import it::

    from neuron_cell import load
    cell = load()
    time, v = cell.play([3, 3, 7], [10.0, 15.0, 12.0]).run(100)
"""

import argparse
import csv
import hashlib
import json
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import neuron
import numpy as np
from neuron import h, load_mechanisms

FOLDER = Path(__file__).resolve().parent
_ON_THE_MIDDLE = 1e-6
"""A time this close to the middle of a step, in steps, counts as on it."""
_PHASES = {"IClamp": ("delay", "dur"), "SEClamp": ("dur1", "dur2", "dur3")}
"""A clamp's durations, one after the other."""


class MechanismError(RuntimeError):
    """NEURON could not compile or load a mechanism."""


class NeuronSynapse(NamedTuple):
    """One point process per receptor, each with the NetCon that holds its weight and delay.

    The weight is in µS for Exp2Syn and DendrosimNMDA. For any other it is the synapse's own.
    """

    channel: int
    valence: str
    weight: float
    receptors: list[Any]
    netcons: list[Any]


class NeuronCell:
    """What `Cell.to_neuron` returns. NEURON simulates it for as long as you keep this object.

    Sections are reached as in dendrosim: ``cell.soma``, ``cell.dend[3]`` or ``cell["dend[3]"]``.
    Building it sets NEURON's global `celsius`, and turns the rate tables of `hh` off.

    Attributes
    ----------
    sections : dict
        NEURON's sections by name.
    synapses : list
        Each with its `channel`, `valence`, `weight`, `receptors` and `netcons`.
    clamps : list
        NEURON's IClamps and SEClamps.
    point_processes : list
        The clamps, and then any others.
    """

    def __init__(self, description: dict[str, Any], nmodl: Mapping[str, str]) -> None:
        self._description = description
        self._loaded_as = {name: _loaded(name, text) for name, text in nmodl.items()}
        self._prefix = _Prefix()
        self.sections: dict[str, Any] = {}
        for section in description["sections"]:
            self._add_section(section)
        self.soma = next(iter(self.sections.values()))
        self.synapses = [self._synapse(synapse) for synapse in description["synapses"]]
        self.clamps = [self._placed(each, each["at"]) for each in description["clamps"]]
        others = [self._placed(each, each["at"]) for each in description["point_processes"]]
        self.point_processes = self.clamps + others
        self._restart = self._set_ions()
        self._waveforms: list[Any] = []
        self._spike_times = np.zeros(0)
        self._delivery = None
        self.choose_trial(0)
        self._set_globals()

    def _at(self, place: Sequence[Any]) -> Any:
        return self.sections[place[0]](place[1])

    def _add_section(self, described: dict[str, Any]) -> None:
        section = h.Section(name=_hoc_text(described["name"]), cell=self._prefix)
        if described["parent"]:
            section.connect(self._at(described["parent"]))
        section.nseg, section.Ra = described["nseg"], described["Ra"]
        _set_along(section, "cm", described["cm"])
        if "points" in described:
            for point in described["points"]:
                section.pt3dadd(*point)
        else:
            section.L = described["L"]
            _set_along(section, "diam", described["diam"])
        for mechanism, variables in described["mechanisms"].items():
            section.insert(loaded := self._loaded_as.get(mechanism, mechanism))
            for name, values in variables.items():
                _set_along(section, name + loaded.removeprefix(mechanism), values)
        self.sections[described["name"]] = section

    def _placed(self, described: dict[str, Any], place: Sequence[Any]) -> Any:
        mechanism = self._loaded_as.get(described["mechanism"], described["mechanism"])
        process = getattr(h, mechanism)(self._at(place))
        _set(process, described["parameters"])
        return process

    def _set_ions(self) -> Any:
        """Returns what restarts the concentrations that change, each from its section's value."""
        starts = []
        for section, described in zip(self, self._description["sections"], strict=True):
            for name, ion in described["ions"].items():
                if section.has_membrane(name):
                    nernst = ion["nernst"]
                    style = 3 if ion["changing"] else 1, 2 if nernst else 1, nernst, nernst, 0
                    h.ion_style(name, *style, sec=section)
                    for variable, values in ion["values"].items():
                        _set_along(section, variable, values)
                    starts += [(section, each, ion["values"][each]) for each in ion["changing"]]

        def restart() -> None:
            for start in starts:
                _set_along(*start)

        return h.FInitializeHandler(0, restart)

    def _synapse(self, described: dict[str, Any]) -> NeuronSynapse:
        synapse = NeuronSynapse(
            described["channel"], described["valence"], described["weight"], [], []
        )
        for index in described["receptors"]:
            receptor = self._description["receptors"][index]
            netcon = h.NetCon(None, process := self._placed(receptor, described["at"]))
            netcon.weight[0], netcon.delay = synapse.weight * receptor["gmax"], described["delay"]
            synapse.receptors.append(process)
            synapse.netcons.append(netcon)
        return synapse

    def _set_globals(self) -> None:
        h.celsius, h.usetable_hh = self._description["celsius"], 0

    def choose_trial(self, trial: int) -> "NeuronCell":
        """Give each clamp that has several trials its level or waveform of this one."""
        for samples, _ in self._waveforms:
            samples.play_remove()
        self._waveforms = []
        for clamp, described in zip(self.clamps, self._description["clamps"], strict=True):
            _set(clamp, {name: described.get(name, 0) for name in _PHASES[described["mechanism"]]})
            for name in (key for key in described if key.startswith("amp")):
                if (last := len(described[name]) - 1) and not 0 <= trial <= last:
                    raise ValueError(f"There is no trial {trial}: a clamp has 0 to {last}.")
                amp = described[name][trial if last else 0]
                setattr(clamp, name, amp[0])
                if len(amp) > 1:
                    since_start = described["dt"] * np.arange(len(amp))
                    samples, times = (
                        h.Vector(amp),
                        h.Vector(described.get("delay", 0) + since_start),
                    )
                    samples.play(clamp, getattr(clamp, f"_ref_{name}"), times)
                    self._waveforms.append((samples, times))
        return self

    def play(self, spikes: Any, time: Iterable[float] | None = None) -> "NeuronCell":
        """Deliver these input spikes in every run from now on, in place of any others.

        Give one trial of dendrosim's `Spikes`, or each spike's input and then its time in ms.
        """
        if time is None:
            if not hasattr(spikes, "channel") or len(spikes) != 1:
                raise ValueError("Play one trial, as spikes[0], or give inputs and their times.")
            spikes, time = spikes.channel, spikes.time
        targets: dict[int, list[Any]] = {}
        for synapse in self.synapses:
            targets.setdefault(synapse.channel, []).extend(synapse.netcons)
        events = [
            (netcon, float(at) + netcon.delay)
            for channel, at in zip(spikes, time, strict=True)
            for netcon in targets.get(channel, ())
        ]
        times = self._spike_times = np.array([at for _, at in events])

        def deliver() -> None:
            for (netcon, _), at in zip(events, times.tolist(), strict=True):
                netcon.event(at)

        self._delivery = h.FInitializeHandler(deliver)
        return self

    @contextmanager
    def _inputs_on_the_grid(self, dt: float) -> Iterator[None]:
        """Move each time to the start of the first step whose middle is not before it.

        That is NEURON's rule, but on the middle of a step its rounding of t would decide.
        """

        def on_grid(time: Any) -> Any:
            return dt * np.maximum(np.ceil(time / dt - 0.5 - _ON_THE_MIDDLE), 0)

        arrays = [self._spike_times, *(times.as_numpy() for _, times in self._waveforms)]
        exact = [times.copy() for times in arrays]
        phases = [
            (clamp, {name: getattr(clamp, name) for name in _PHASES[described["mechanism"]]})
            for clamp, described in zip(self.clamps, self._description["clamps"], strict=True)
        ]
        try:
            for times in arrays:
                times[:] = on_grid(times)
            for clamp, durations in phases:
                ends = on_grid(np.cumsum(list(durations.values())))
                _set(clamp, dict(zip(durations, np.diff(ends, prepend=0), strict=True)))
            yield
        finally:
            for times, before in zip(arrays, exact, strict=True):
                times[:] = before
            for clamp, durations in phases:
                _set(clamp, durations)

    def run(
        self, duration: float, dt: float = 0.025, v_init: float = -65.0, record: Any = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Run NEURON at a fixed step. Returns the times, and the somatic voltage at each.

        With a list of NEURON's segments as `record`, the voltage is over (segment, time).
        """
        if isinstance(v_init, str):
            raise ValueError(
                f"In NEURON v_init is one voltage in mV, not {v_init!r}. To start at rest, let the "
                "cell settle before its input begins."
            )
        self._set_globals()
        h.CVode().active(0)
        h.secondorder, h.dt = 0, dt
        segments = [self.soma(0.5)] if record is None else record
        traces = [h.Vector().record(segment._ref_v, sec=segment.sec) for segment in segments]
        n_steps = round(duration / dt)
        with self._inputs_on_the_grid(dt):
            h.finitialize(v_init)
            for _ in range(n_steps):
                h.fadvance()
        v = np.array([trace.to_python() for trace in traces])
        return dt * np.arange(n_steps + 1), v[0] if record is None else v

    def __getitem__(self, name: str) -> Any:
        return self.sections[name]

    def __iter__(self) -> Any:
        return iter(self.sections.values())

    def __getattr__(self, name: str) -> Any:
        sections = vars(self).get("sections", {})
        if name in sections:
            return sections[name]
        numbered = {
            int(index): section
            for key, section in sections.items()
            if (index := key.removeprefix(f"{name}[").removesuffix("]")).isdigit() and "[" in key
        }
        if not numbered:
            raise AttributeError(f"This cell has no section or attribute named {name!r}.")
        return [numbered.get(index) for index in range(max(numbered) + 1)]

    def __repr__(self) -> str:
        return f"<NeuronCell: {len(self.sections)} sections, {len(self.synapses)} synapses>"


class _Prefix:
    """Names the cell in NEURON. The sections refer to this, so that the cell is freed at once."""

    n_made = 0

    def __init__(self) -> None:
        self._name = f"NeuronCell[{_Prefix.n_made}]"
        _Prefix.n_made += 1

    def __repr__(self) -> str:
        return self._name


def _hoc_text(name: str) -> str:
    """NEURON takes ASCII only."""
    return "".join(letter if " " <= letter <= "~" else "_" for letter in name)[:200]


def _set(process: Any, values: Mapping[str, float]) -> None:
    for name, value in values.items():
        setattr(process, name, value)


def _set_along(section: Any, name: str, values: float | list[float]) -> None:
    if isinstance(values, list):
        for segment, value in zip(section, values, strict=True):
            setattr(segment, name, value)
    else:
        setattr(section, name, values)


# Mechanisms. NEURON cannot replace one, so a name alone does not say which equations it runs.


def _loaded(name: str, nmodl: str) -> str:
    """Give NEURON these very equations, and return the name under which it has them."""
    version = hashlib.sha256(nmodl.encode()).hexdigest()[:8]
    for candidate in (name, f"{name}_{version}"):
        text = re.sub(rf"\b(SUFFIX|POINT_PROCESS)\s+{name}\b", rf"\1 {candidate}", nmodl)
        if not _neuron_has(candidate, text) and _is_free(candidate, text):
            folder = _compiled(candidate, text)
            try:
                load_mechanisms(str(folder), warn_if_already_loaded=False)
            except (
                RuntimeError
            ) as error:  # It may already have one of the ions, with another charge.
                raise MechanismError(f"NEURON refuses {name}: {error}") from None
        if _neuron_has(candidate, text):
            return candidate
    raise MechanismError(f"NEURON could not load {name}. Delete {_cache()} and try again.")


def _neuron_has(name: str, nmodl: str) -> bool:
    for is_point_process in (0, 1):
        known = h.MechanismType(is_point_process)
        known.select(name)
        if known.code().split() == nmodl.split():
            return True
    return False


def _is_free(name: str, nmodl: str) -> bool:
    variables = (f"{word}_{name}" for word in set(re.findall(r"\w+", nmodl, re.ASCII)))
    return not any(map(h.name_declared, [name, *variables]))


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dendrosim", "neuron")


def _compiled(name: str, nmodl: str) -> Path:
    """The folder appears whole or not at all, also when several processes compile at once."""
    built_for = (nmodl, neuron.__version__, neuron.__file__, platform.machine())
    key = hashlib.sha256(repr(built_for).encode()).hexdigest()[:16]
    if (folder := _cache() / f"{name}-{key}").exists():
        return folder
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (build := Path(scratch, "build")).mkdir()
            (build / f"{name}.mod").write_text(nmodl, encoding="utf-8")
            _run_nrnivmodl(name, build)
            build.rename(folder)
    except OSError as error:
        if not folder.exists():
            raise MechanismError(
                f"Cannot compile {name} in {folder.parent}: {error.strerror}. Set XDG_CACHE_HOME "
                "to a folder that you can write to."
            ) from None
    return folder


def _run_nrnivmodl(name: str, folder: Path) -> None:
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if (nrnivmodl := shutil.which("nrnivmodl", path=search_path)) is None:
        raise MechanismError(f"{name} needs NEURON's compiler nrnivmodl, which is not on the PATH.")
    done = subprocess.run([nrnivmodl], cwd=folder, capture_output=True, text=True)
    if done.returncode:
        compiler = (os.environ.get("CXX") or "c++").split()[0]
        missing = " and ".join(tool for tool in ("make", compiler) if not shutil.which(tool))
        cause = f" It needs {missing} on the PATH." if missing else ""
        # The first error is the cause. A traceback of the wrapper script follows it.
        said = (done.stderr or done.stdout).partition("Traceback")[0].splitlines()
        first = next((at for at, line in enumerate(said) if "error" in line.lower()), 0)
        lines = "\n".join(said[max(first - 3, 0) :][:15])
        raise MechanismError(f"NEURON could not compile {name}.{cause} nrnivmodl said:\n{lines}")


def load() -> NeuronCell:
    """The cell of the folder that this file is in."""
    description = json.loads((FOLDER / "cell.json").read_text(encoding="utf-8"))
    files = description["compiled"].items()
    nmodl = {name: (FOLDER / file).read_text(encoding="utf-8") for name, file in files}
    # What nrnivmodl built here holds its sources, which tell whether it is up to date.
    built = b"".join(path.read_bytes() for path in FOLDER.glob("*/libnrnmech.*"))
    if nmodl and all(_is_free(n, text) and text.encode() in built for n, text in nmodl.items()):
        with suppress(RuntimeError):  # It may hold another mechanism, whose name is taken.
            load_mechanisms(str(FOLDER), warn_if_already_loaded=False)
    return NeuronCell(description, nmodl)


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the cell's somatic voltage to a CSV file.")
    parser.add_argument("--duration", type=float, help="in ms; by default the spikes', or 100")
    parser.add_argument("--dt", type=float, default=0.025, help="in ms")
    parser.add_argument("--v-init", type=float, default=-65.0, help="in mV")
    parser.add_argument("--trial", type=int, default=0, help="of the spikes and the clamps")
    parser.add_argument("--out", type=Path, default=Path("trace.csv"))
    options = parser.parse_args()
    try:
        cell, duration = load().choose_trial(options.trial), 100.0
    except (MechanismError, OSError, ValueError) as error:
        raise SystemExit(str(error)) from None
    if (path := FOLDER / "spikes.json").exists():
        spikes = json.loads(path.read_text())
        trials, duration = spikes["trials"], spikes["duration"]
        if len(trials) > 1 and not 0 <= options.trial < len(trials):
            parser.error(f"the spikes have trials 0 to {len(trials) - 1}")
        trial = trials[options.trial if len(trials) > 1 else 0]
        cell.play(trial["channel"], trial["time"])
    time, v = cell.run(options.duration or duration, options.dt, options.v_init)
    with options.out.open("w", newline="") as file:
        csv.writer(file).writerows([("time_ms", "v_mV"), *zip(time.round(9), v, strict=True)])
    print(f"The soma ranged from {v.min():.2f} to {v.max():.2f} mV. Trace: {options.out}")


if __name__ == "__main__":
    main()
