"""The torch engine behind the interface that both engines share."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from dendrosim.kernels.adam import ADAM_BETAS, ADAM_EPSILON, SMALLEST_WEIGHT
from dendrosim.learning.fitting import Job
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Credit, Training
from dendrosim.learning.stepwise import Passed
from dendrosim.models.dendrinet.arrays import DendriArrays
from dendrosim.models.dendrinet.torch.batched import BatchedNetworks
from dendrosim.models.dendrinet.torch.randomness import Randomness
from dendrosim.models.dendrinet.torch.rewiring import regrow, spare_last_synapses
from dendrosim.models.devices import with_autograd
from dendrosim.models.interface import Linearized
from dendrosim.models.module import inverse_softplus

_STEPS_PER_DRAW = 8
_VALUES_PER_RECORDING_PASS = 2**22


def _per_model(values: Tensor, like: Tensor) -> Tensor:
    return values.view(-1, *[1] * (like.dim() - 1))


class Trainer:
    """Trains models in one batch. Nothing that one model does affects another."""

    epochs_per_call = 5

    @with_autograd
    def __init__(
        self,
        jobs: Sequence[Job[DendriArrays]],
        training: Training,
        plasticity: DeepST | None,
        device: str = "cpu",
    ) -> None:
        self.training, self.plasticity, self.device = training, plasticity, device
        self.starts = [job.network for job in jobs]
        self.randomness = [Randomness(job) for job in jobs]
        self.networks = BatchedNetworks(self.starts, device, torch.float32)
        self.networks.log_gain.requires_grad_(training.learns_gain)
        self.learned = {n: p for n, p in self.networks.named_parameters() if p.requires_grad}
        self.mean = {name: torch.zeros_like(p) for name, p in self.learned.items()}
        self.square = {name: torch.zeros_like(p) for name, p in self.learned.items()}
        self.n_steps = 0
        self.data = {
            f"{split}_{part}": self._on_device([getattr(getattr(job, split), part) for job in jobs])
            for split in ("train", "validation")
            for part in "xy"
        }
        self.best_state = {
            n: t.detach().clone() for n, t in self.networks.per_model_state().items()
        }
        self.best_loss = torch.full((len(jobs),), math.inf, device=device)

    def _on_device(self, arrays: Sequence[np.ndarray] | np.ndarray) -> Tensor:
        return torch.from_numpy(np.asarray(arrays)).to(self.device)

    @property
    def n_models(self) -> int:
        return len(self.starts)

    @with_autograd
    def advance(self, n_epochs: int) -> np.ndarray:
        return torch.stack([self.epoch() for _ in range(n_epochs)], dim=1).cpu().double().numpy()

    def epoch(self) -> Tensor:
        """Train one epoch, and return its curves' values over (model, curve)."""
        self.train_steps(0, -(-self.data["train_x"].shape[1] // self.training.batch_size))
        return self._end_epoch()

    def _start_epoch(self) -> None:
        x, y = self.data["train_x"], self.data["train_y"]
        first_rows = np.arange(self.n_models)[:, None] * x.shape[1]
        rows = self._on_device(first_rows + [each.next_order() for each in self.randomness])
        self.batches = rows.split(self.training.batch_size, dim=1)
        labels = y.flatten().index_select(0, rows.flatten()).view_as(rows)
        self.labels = labels.split(self.training.batch_size, dim=1)
        self.loss, self.turnover = x.new_zeros(2, self.n_models)

    @with_autograd
    def train_steps(self, first: int, end: int) -> None:
        if first == 0:
            self._start_epoch()
        x = self.data["train_x"]
        n_samples, n_channels = x.shape[1:]
        reused = x.new_empty(self.batches[0].numel(), n_channels)
        for step in range(first, end):
            batch, at = self.batches[step], (step - first) % _STEPS_PER_DRAW
            if self.plasticity and at == 0:
                noise, sites = self._draw(min(_STEPS_PER_DRAW, end - step))
            inputs = torch.index_select(
                x.flatten(0, 1), 0, batch.flatten(), out=reused[: batch.numel()]
            )
            loss = self.step(inputs.view(*batch.shape, n_channels), self.labels[step])
            self.loss.add_(loss, alpha=batch.shape[1] / n_samples)
            if self.plasticity:
                self.turnover += self.rewire(self.plasticity, noise[:, at], sites[:, at])

    def _end_epoch(self) -> Tensor:
        validation_loss, accuracy = self._validate()
        self._keep_best(self.loss, validation_loss)
        return torch.stack([self.loss, validation_loss, accuracy, self.turnover], dim=1)

    @with_autograd
    def end_epoch(self) -> np.ndarray:
        return self._end_epoch().cpu().double().numpy()

    def order(self, model: int) -> np.ndarray:
        return self.randomness[model].order

    @with_autograd
    def move(self, model: int, network: DendriArrays, moved: np.ndarray) -> None:
        networks, slots = self.networks, self._on_device(moved)
        theta = inverse_softplus(torch.tensor(network.weight[moved])).float()
        networks.section[model][slots] = self._on_device(networks.place[network.section[moved]])
        networks.channel[model][slots] = self._on_device(network.channel[moved])
        networks.theta.detach()[model][slots] = theta.to(self.device)
        self.mean["theta"][model][slots] = self.square["theta"][model][slots] = 0

    def _draw(self, n_steps: int) -> tuple[Tensor, Tensor]:
        shape = (self.n_models, n_steps, *self.networks.theta.shape[1:])
        noise, sites = np.empty(shape, np.float32), np.empty(shape, np.int64)
        for model, randomness in enumerate(self.randomness):
            randomness.fill(noise[model], sites[model])
        return self._on_device(noise), self._on_device(sites)

    def step(self, x: Tensor, y: Tensor) -> Tensor:
        """One step of clipped Adam with decay. Returns each model's loss."""
        logits = self.networks(x, credit=self.training.credit)
        loss = _cross_entropy(logits, y).mean(dim=1)
        parameters = list(self.learned.values())
        self._descend(torch.autograd.grad(loss.sum(), parameters, materialize_grads=True))
        return loss.detach()

    @with_autograd
    def passed(self, x: np.ndarray) -> Passed:
        """As one population of a circuit, which has the loss."""
        inputs = torch.tensor(x[None], dtype=torch.float32, device=self.device, requires_grad=True)
        logits = self.networks(inputs)[0].T

        @with_autograd
        def learn(errors: np.ndarray, of_inputs: np.ndarray) -> None:
            wanted, above = [inputs, *self.learned.values()], logits.new_tensor(errors)
            first, *others = torch.autograd.grad(logits, wanted, above, materialize_grads=True)
            of_inputs += first[0].cpu().numpy()
            self._descend(others)

        return Passed(logits.detach().cpu().numpy(), learn)

    @torch.no_grad()
    def _descend(self, gradients: Sequence[Tensor]) -> None:
        self.n_steps += 1
        for name, gradient in zip(self.learned, self._clipped(gradients), strict=True):
            self._update(name, gradient)

    def _clipped(self, gradients: Sequence[Tensor]) -> list[Tensor]:
        limit = self.training.clip
        if self.training.clip_by == "value":
            return [gradient.clamp(-limit, limit) for gradient in gradients]
        norm = torch.cat([gradient.flatten(1) for gradient in gradients], dim=1).norm(dim=1)
        scale = (limit / (norm + 1e-6)).clamp(max=1)
        return [gradient * _per_model(scale, gradient) for gradient in gradients]

    def _update(self, name: str, gradient: Tensor) -> None:
        training, parameter = self.training, self.learned[name]
        rate, decay = {
            "theta": (training.learning_rate, training.weight_decay),
            "log_coupling": (training.coupling_learning_rate, training.weight_decay),
            "log_gain": (training.gain_learning_rate, 0.0),
        }.get(name, (training.mechanism_learning_rate, 0.0))
        if training.decay_on == "theta":
            gradient, decay = gradient.add(parameter, alpha=decay), 0.0
        beta_1, beta_2 = ADAM_BETAS
        mean = self.mean[name].lerp_(gradient, 1 - beta_1)
        square = self.square[name].mul_(beta_2).addcmul_(gradient, gradient, value=1 - beta_2)
        root = (square / (1 - beta_2**self.n_steps)).sqrt_().add_(ADAM_EPSILON)
        parameter.addcdiv_(mean, root, value=-rate / (1 - beta_1**self.n_steps))
        if name == "theta":
            weight = nn.functional.softplus(parameter).mul_(1 - rate * decay)
            parameter.copy_(inverse_softplus(weight.clamp_(min=SMALLEST_WEIGHT)))
        elif decay:
            parameter.add_(math.log1p(-rate * decay))

    @torch.no_grad()
    def rewire(self, rule: DeepST, noise: Tensor, sites: Tensor) -> Tensor:
        """One round of DeepST. Returns each model's number of synapses replaced."""
        networks = self.networks
        weight = nn.functional.softplus(networks.theta)
        doomed = (weight.add(noise, alpha=rule.noise) <= rule.threshold) & networks.used
        pruned = spare_last_synapses(networks, weight, doomed)
        regrow(networks, pruned, sites)
        networks.theta.masked_fill_(
            pruned, rule.new_weight + math.log(-math.expm1(-rule.new_weight))
        )
        self.mean["theta"].masked_fill_(pruned, 0)
        self.square["theta"].masked_fill_(pruned, 0)
        return pruned.sum(dim=(1, 2, 3))

    @torch.no_grad()
    def _validate(self) -> tuple[Tensor, Tensor]:
        x, y = self.data["validation_x"], self.data["validation_y"]
        batches = x.split(self.training.batch_size, dim=1)
        logits = torch.cat([self.networks(batch) for batch in batches], dim=2)
        return _cross_entropy(logits, y).mean(dim=1), (logits.max(dim=1).indices == y).float().mean(
            dim=1
        )

    @torch.no_grad()
    def _keep_best(self, train_loss: Tensor, validation_loss: Tensor) -> None:
        self.best_loss.masked_fill_(~(train_loss + validation_loss).isfinite(), -math.inf)
        better = validation_loss < self.best_loss
        self.best_loss = validation_loss.where(better, self.best_loss)
        for name, values in self.networks.per_model_state().items():
            self.best_state[name] = values.where(_per_model(better, values), self.best_state[name])

    def best(self, model: int) -> DendriArrays:
        return self.networks.to_flat(self.best_state, model, self.starts[model])

    def current(self, model: int) -> DendriArrays:
        return self.networks.to_flat(self.networks.per_model_state(), model, self.starts[model])

    @with_autograd
    def retain(self, models: Sequence[int]) -> None:
        kept = torch.tensor(models, device=self.device)
        self.starts = [self.starts[model] for model in models]
        self.randomness = [self.randomness[model] for model in models]
        self.best_loss = self.best_loss[kept]
        for group in (self.mean, self.square, self.data, self.best_state):
            group.update({name: values[kept] for name, values in group.items()})
        self.networks.retain(kept)
        self.learned = {n: p for n, p in self.networks.named_parameters() if p.requires_grad}


def _cross_entropy(logits: Tensor, y: Tensor) -> Tensor:
    """Over (model, sample), from logits over (model, cell, sample)."""
    return -logits.log_softmax(dim=1).gather(1, y[:, None])[:, 0]


@torch.no_grad()
def record(network: DendriArrays, x: np.ndarray, n_sections: int, device: str) -> np.ndarray:
    """What the first sections do, over (quantity, sample, cell, section)."""
    networks = BatchedNetworks([network], device, torch.float32)
    recorded = np.empty((4, len(x), network.n_cells, n_sections), np.float32)
    n_rows = max(1, _VALUES_PER_RECORDING_PASS // network.coupling.size)
    for start in range(0, len(x), n_rows):
        levels = networks.levels(torch.tensor(x[None, start : start + n_rows], device=device))
        for quantity, by_level in enumerate(zip(*(each[:4] for each in levels), strict=True)):
            values = torch.cat(by_level, dim=1)[0, networks.place[:n_sections]]
            recorded[quantity, start : start + n_rows] = values.permute(2, 1, 0).cpu().numpy()
    return recorded


@with_autograd
def linearized(network: DendriArrays, x: np.ndarray, credit: Credit, device: str) -> Linearized:
    networks = BatchedNetworks([network.with_gain(1.0)], device, torch.float32)
    weight = torch.tensor(network.weight[None], dtype=torch.float32, device=device)
    inputs = torch.tensor(x[None], dtype=torch.float32, device=device, requires_grad=True)
    outputs = networks(inputs, weight.requires_grad_(), credit)[0].T

    @with_autograd
    def of_weights(errors: np.ndarray, of_inputs: np.ndarray | None = None) -> np.ndarray:
        above, wanted = outputs.new_tensor(errors), [weight] + [inputs] * (of_inputs is not None)
        gradient, *more = torch.autograd.grad(outputs, wanted, above, retain_graph=True)
        if of_inputs is not None:
            of_inputs += more[0][0].cpu().numpy()
        return gradient[0].cpu().double().numpy()

    return Linearized(outputs.detach().cpu().numpy(), of_weights)
