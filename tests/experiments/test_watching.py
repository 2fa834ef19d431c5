"""Progress, callbacks and warnings while `train` works."""

import io

import numpy as np
import pytest
from helpers import small_network, small_task, wiring

from dendrosim import Cell, DendrosimError, DendrosimWarning, Network, train
from dendrosim.support import console


class Terminal(io.StringIO):
    def isatty(self):
        return True


class NotebookStream(io.StringIO):
    __module__ = "ipykernel.iostream"


def test_a_callback_sees_every_epoch_and_changes_nothing():
    plain, watched, seen = small_network(), small_network(), []
    train(plain, small_task(), max_epochs=6)
    history = train(watched, small_task(), max_epochs=6, callback=seen.append)
    assert wiring(plain) == wiring(watched)
    assert [each.epoch for each in seen] == [1, 2, 3, 4, 5, 6]
    np.testing.assert_allclose([each.validation_loss for each in seen], history.validation_loss)
    assert wiring(seen[int(history.best_epoch) - 1].network) == wiring(watched)
    assert wiring(seen[0].network) != wiring(seen[1].network)


def test_a_callback_can_stop_the_training():
    assert train(small_network(), small_task(), callback=lambda now: now.epoch == 3).epochs == 3


@pytest.mark.parametrize(
    ("stream", "progress", "quiet_seconds", "shown"),
    [
        (io.StringIO, True, 60, True),
        (io.StringIO, None, 0, False),
        (Terminal, None, 0, True),
        (Terminal, None, 1e6, False),
        (NotebookStream, None, 0, True),
        (Terminal, False, 0, False),
    ],
)
def test_progress_shows_on_long_work(monkeypatch, stream, progress, quiet_seconds, shown):
    monkeypatch.setattr("sys.stderr", written := stream())
    monkeypatch.setattr(console, "_QUIET_SECONDS", quiet_seconds)
    train(small_network(), small_task(), max_epochs=4, progress=progress)
    assert ("Epoch 4 of 4: validation loss" in written.getvalue()) == shown
    assert written.getvalue().endswith("\n") == shown


def test_outputs_that_tie_are_pointed_out_and_recorded():
    cell = Cell()
    cell.uninsert("shunting")
    with pytest.warns(DendrosimWarning, match="highest outputs are equal"):
        history = train(network := Network(cell), task := small_task(), max_epochs=5)
    outputs = np.sort(network.simulate(task.test).v_out.sel(section="soma"))
    assert history.tied_share == np.mean(outputs[:, -1] - outputs[:, -2] < 1e-6) > 0.5
    assert train(small_network(), task, max_epochs=5).tied_share == 0


def test_a_continuous_target_points_to_compile():
    x = small_task().train.x
    with pytest.raises(DendrosimError, match=r"compile\(\)"):
        train(small_network(), x, x.sum(axis=1))


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["no_grad", "inference_mode"])
def test_torch_trains_although_gradients_are_switched_off(mode):
    import torch

    plain, within = small_network(), small_network()
    train(plain, small_task(), engine="torch", max_epochs=2)
    with getattr(torch, mode)():
        train(within, small_task(), engine="torch", max_epochs=2)
    assert wiring(plain) == wiring(within)
