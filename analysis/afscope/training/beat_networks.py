"""Training the rhythm and wave networks with torch, on stretches of beats drawn from the corpus."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch

from afscope.core.arrays import Array
from afscope.detectors.beat_network import REACHES, RHYTHM, WAVES, rhythm_inputs
from afscope.detectors.weights_file import Weights
from afscope.training.boosting import SEED
from afscope.training.sampling import Batch, Stretches


class Recipe(NamedTuple):
    """A network's size and how it learns."""

    channels: int
    steps: int
    learning_rate: float
    weight_decay: float
    dropout: float


RECIPES = {RHYTHM: Recipe(32, 5000, 0.006, 0.05, 0.0), WAVES: Recipe(32, 1800, 0.004, 0.2, 0.1)}


class Network(torch.nn.Module):  # type: ignore[misc]
    """`beat_network.run_network` in torch, for many stretches laid end to end."""

    def __init__(self, name: str, inputs: int) -> None:
        super().__init__()
        channels, self.name = RECIPES[name].channels, name
        self.widen, self.narrow = torch.nn.Linear(inputs, 2 * channels), torch.nn.Linear(2 * channels, channels)
        self.layers = torch.nn.ModuleList(torch.nn.Linear(3 * channels, channels) for _ in REACHES[name])
        self.output = torch.nn.Linear(channels, 1)

    def forward(self, inputs: torch.Tensor, stretch: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        """The last state and the output. A beat sees only those with its own number in `stretch`."""
        state = self.narrow(self.widen(inputs).relu())
        for layer, reach in zip(self.layers, REACHES[self.name], strict=True):
            before, after = (state.roll(by, 0) * (stretch.roll(by) == stretch)[:, None] for by in (reach, -reach))
            state = state + layer(torch.cat([before, state, after], 1)).relu()
        return state, self.output(state)[:, 0]

    def arrays(self) -> Weights:
        """The weights as plain arrays."""
        return {f"{self.name}.{part}": tensor.numpy().copy() for part, tensor in self.state_dict().items()}


def fit_rhythm_network(stretches: Stretches, without_fold: int) -> Weights:
    """The rhythm network of everyone outside a fold."""
    _seed()
    network = Network(RHYTHM, _rhythm_input_count())
    for batch in _learning(network, stretches, without_fold):
        _add_gradients(network(_tensor(batch.rhythm), _tensor(batch.stretch))[1], batch)
    return network.arrays()


def fit_wave_network(stretches: Stretches, without_fold: int, rhythm_weights: Weights) -> Weights:
    """The wave network of everyone outside a fold, over a rhythm network that stays as it is."""
    _seed()
    rhythm = Network(RHYTHM, _rhythm_input_count())
    rhythm.load_state_dict({part: _tensor(rhythm_weights[f"{RHYTHM}.{part}"]) for part in rhythm.state_dict()})
    network = Network(WAVES, RECIPES[RHYTHM].channels + stretches.shape_count)
    for batch in _learning(network, stretches, without_fold):
        stretch = _tensor(batch.stretch)
        with torch.no_grad():
            state, by_rhythm = rhythm(_tensor(batch.rhythm), stretch)
        shapes = torch.nn.functional.dropout(_tensor(batch.shapes), RECIPES[WAVES].dropout)
        _add_gradients(by_rhythm + network(torch.cat([state, shapes], 1), stretch)[1], batch)
    return network.arrays()


def _seed() -> None:
    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)


def _rhythm_input_count() -> int:
    return int(rhythm_inputs(np.ones(1)).shape[1])


def _tensor(values: Array) -> torch.Tensor:
    return torch.from_numpy(np.array(values))


def _learning(network: Network, stretches: Stretches, without_fold: int) -> Iterator[Batch]:
    """Batches, with a step of the optimiser after each."""
    recipe = RECIPES[network.name]
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=recipe.weight_decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, recipe.learning_rate, recipe.steps, pct_start=0.1)
    for batch in stretches.batches(recipe.steps, without_fold):
        optimiser.zero_grad()
        yield batch
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()


def _add_gradients(log_odds: torch.Tensor, batch: Batch) -> None:
    known = _tensor(~np.isnan(batch.af))
    loss = torch.nn.functional.binary_cross_entropy_with_logits(log_odds[known], _tensor(batch.af)[known])
    torch.autograd.backward(loss)
