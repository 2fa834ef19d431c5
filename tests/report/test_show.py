"""What `dendrosim show` says of a morphology as a cable."""

from pathlib import Path

import pytest

from dendrosim import DendrosimWarning
from dendrosim.report.morphology import show_morphology


def shown(capsys, name, text):
    Path(name).write_text(text)
    show_morphology(name, None, False, Path("cell.svg"))
    return capsys.readouterr().out


def test_a_ball_and_stick_has_ralls_input_resistance(capsys):
    # The soma conducts 1.2566 nS. The stick has a length constant of 408.2 µm, and conducts
    # 1.2825 nS × tanh(210 / 408.2) = 0.6071 nS.
    stick = "{name: stick, parent: soma, L: 210, diam: 1, coupling: 3}"
    out = shown(capsys, "cell.yaml", f"sections: [{{name: soma, L: 20, diam: 20}}, {stick}]")
    assert "As a cable: 12 segments, 1,916 µm² of membrane, input resistance 536.6 MΩ" in out


def test_a_cell_in_nanometres_is_still_shown(capsys):
    with pytest.warns(DendrosimWarning, match="implausible"):
        out = shown(capsys, "nm.swc", "1 1 0 0 0 8000 -1\n2 3 9000 0 0 500 1\n3 3 99000 0 0 500 2")
    assert "As a cable: refused. It would span 90,000 µm" in out
    assert Path("cell.svg").exists()
