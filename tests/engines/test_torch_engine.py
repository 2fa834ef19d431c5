import numpy as np
import pytest
import torch
from helpers import random_network, small_network, small_task
from mechanism_helpers import calcium_cell
from torch.utils._python_dispatch import TorchDispatchMode
from typer.testing import CliRunner

from dendrosim import DeepST, DendrosimError, Factor, IClamp, train
from dendrosim.cli import app
from dendrosim.experiments import device_check
from dendrosim.learning.fitting import Job
from dendrosim.learning.settings import Training
from dendrosim.models.cable.time import torch_engine
from dendrosim.models.cable.time.plan import SOMA, Observation
from dendrosim.models.cable.time.planning import on_backend, plan_of, trace_sampling
from dendrosim.models.cable.torch_backend import TorchBackend
from dendrosim.models.dendrinet.torch.engine import Trainer
from dendrosim.models.engine import Engine
from dendrosim.models.interface import RunSettings
from dendrosim.models.training import train_jobs
from dendrosim.network.convert import flatten, wired
from dendrosim.network.network import as_network


def jobs(seeds, morphology="binary_depth1"):
    return [
        Job(wired(small_network(morphology), 40, seed), task.train, task.validation, seed)
        for seed in seeds
        for task in [small_task(seed)]
    ]


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.seen = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        devices = {a.device.type for a in args if isinstance(a, torch.Tensor) and a.dim()}
        self.seen.append((str(operation), devices))
        return operation(*args, **(kwargs or {}))


@pytest.mark.parametrize("clip_by", ["value", "norm"])
def test_an_epoch_runs_on_the_meta_device_so_it_never_waits_for_a_value(clip_by):
    task = small_task()
    job = Job(flatten(random_network(3, 40, 4), 40), task.train, task.validation, 0)
    trainer = Trainer(
        [job, job], Training(readout_gain="learned", clip_by=clip_by), DeepST(), "meta"
    )
    with Operations() as operations:
        curves = trainer.epoch()
    assert (curves.device.type, curves.shape) == ("meta", (2, 4))
    on_host = {name for name, devices in operations.seen if "cpu" in devices}
    assert on_host <= {"aten.lift_fresh.default", "aten._to_copy.default"}  # Sending random draws.


def test_a_varied_cables_step_and_its_gradient_run_on_the_meta_device():
    cell = calcium_cell()
    IClamp(cell.soma(0.5), amp=0.1)
    vary = {
        name: Factor([0.5, 2]) for name in ("Ra", "cm", "celsius", "soma.gbar_kca", "cao", "dur")
    }
    network, settings = flatten(as_network(cell)).varied(vary), RunSettings(duration=1)
    plan, backend = plan_of(network, settings), TorchBackend(network.cable.nodes.parent, "meta")
    values = {key: backend.array(x).requires_grad_() for key, x in plan.membrane.values.items()}
    observation = Observation(SOMA[None], trace_sampling(plan, None), {"v": None})
    with Operations() as operations:
        plan = on_backend(plan, settings, backend, values)
        start = {key: x.expand(-1, 2) if x.ndim else x for key, x in plan.start.items()}
        state = torch_engine.Simulation(plan, observation)._window(start, range(3))[0]
        state["v"].sum().backward()
    assert [values[each.key].grad.shape for each in network.cable.variations[:5]] == [(1, 2)] * 5
    on_host = {name for name, devices in operations.seen if "cpu" in devices}
    assert on_host <= {"aten.lift_fresh.default", "aten._to_copy.default"}


def test_operations_depend_on_depth_and_not_on_sections_or_models():
    def count(seeds, morphology):
        trainer = Trainer(jobs(seeds, morphology), Training(), None)
        with Operations() as operations:
            trainer.epoch()
        return len(operations.seen)

    assert (
        count([0, 1], "binary_depth1")
        == count([0, 1, 2], "flat_15")
        < count([0, 1], "binary_depth2")
    )


@pytest.mark.slow
def test_each_model_of_a_batch_clips_stops_and_keeps_its_best_on_its_own():
    training = Training(max_epochs=60, patience=3, clip=0.02, clip_by="norm")
    together = train_jobs(Engine("torch"), jobs(range(4)), training, DeepST())
    assert len({len(fit.rows) for fit in together}) > 1
    for seed, fit in enumerate(together):
        (alone,) = train_jobs(Engine("torch"), jobs([seed]), training, DeepST())
        assert (len(fit.rows), fit.best_epoch) == (len(alone.rows), alone.best_epoch)
        np.testing.assert_array_equal(fit.best.channel, alone.best.channel)
        np.testing.assert_allclose(fit.best.weight, alone.best.weight, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_a_diverging_model_does_not_stop_the_others(engine):
    batch = jobs(range(3))
    batch[1].train.x[5] = 3e38
    fits = train_jobs(Engine(engine), batch, Training(max_epochs=7), DeepST())
    assert [(fit.diverged, len(fit.rows)) for fit in fits] == [(False, 7), (True, 1), (False, 7)]
    assert np.isfinite(fits[2].best.weight).all()


def test_an_unusable_device_is_named():
    with pytest.raises(DendrosimError, match="cannot use the device 'gpu'"):
        train(small_network(), small_task(), device="gpu")
    with pytest.raises(DendrosimError, match="cannot use the device 'gpu'"):
        small_network().compile(device="gpu")
    with pytest.raises(DendrosimError, match="CPU only"):
        train(small_network(), small_task(), engine="fused", device="cuda")


def test_training_with_rewiring_on_the_tested_device_agrees_with_the_cpu():
    """conftest.py sends "cpu" to a GPU. Without one, this only shows that training repeats."""
    cpu, cuda = (
        train_jobs(Engine("torch", device), jobs(range(2)), Training(max_epochs=5), DeepST())[1]
        for device in ("cpu:0", "cpu")
    )
    np.testing.assert_allclose(cuda.curves[:, :2], cpu.curves[:, :2], rtol=1e-3)


@pytest.mark.slow
def test_the_device_check_passes_here_and_fails_for_a_wrong_result(monkeypatch):
    command = ["check-device", "--trials", "2"]
    result = CliRunner().invoke(app, command)
    assert result.exit_code == 0 and result.output.count(": agrees") == 4
    wrong = {"a sum": lambda engine, device: [1.0, 1.01 if engine == "torch" else 1.0]}
    monkeypatch.setattr(device_check, "_computations", lambda _: wrong)
    result = CliRunner().invoke(app, command)
    assert result.exit_code == 1 and "a sum: DISAGREES" in result.output
