"""The autoencoder in torch, and its training. `explain/signal_map/autoencoder.py` runs the same sums in numpy."""

import numpy as np
import torch

from afscope.core.arrays import Array
from afscope.detectors.weights_file import Weights
from afscope.explain.signal_map.autoencoder import BOTTLENECK, HIDDEN
from afscope.explain.signal_map.frames import FRAME_SAMPLES

_EPOCHS = 3
_BATCH = 128
# The paper holds 0.0001, over far more frames. Here the rate rises to this and falls again.
_PEAK_LEARNING_RATE = 0.002
# Half precision halves the file. The command prints how far it moves the codes.
_STORED_AS = np.float16


def fit_autoencoder(samples: Array) -> tuple[Weights, Array]:
    """The weights after three epochs of Adam on the L2 loss, seeded, and torch's own codes for the first frames."""
    torch.manual_seed(0)
    torch.set_num_threads(1)
    layers = torch.nn.ModuleDict(
        {
            "encoder": _half(FRAME_SAMPLES, BOTTLENECK),
            "norm": torch.nn.BatchNorm1d(BOTTLENECK),
            "decoder": _half(BOTTLENECK, FRAME_SAMPLES),
        }
    )
    frames, batches = torch.from_numpy(samples), max(len(samples) // _BATCH, 1)
    optimiser = torch.optim.Adam(layers.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _PEAK_LEARNING_RATE, _EPOCHS * batches, pct_start=0.1)
    for _ in range(_EPOCHS):
        for rows in torch.randperm(len(frames)).tensor_split(batches):
            batch = frames[rows]
            loss = torch.nn.functional.mse_loss(_run_half(layers["decoder"], _encode(layers, batch)), batch)
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
            schedule.step()
    layers.eval()
    with torch.no_grad():
        return _arrays(layers), _encode(layers, frames[:_BATCH]).numpy()


def _half(inputs: int, outputs: int) -> torch.nn.ModuleDict:
    return torch.nn.ModuleDict({"first": torch.nn.Linear(inputs, HIDDEN), "second": torch.nn.Linear(HIDDEN, outputs)})


def _run_half(half: torch.nn.ModuleDict, inputs: torch.Tensor) -> torch.Tensor:
    hidden = half["first"](inputs)
    return half["second"](hidden + torch.nn.functional.elu(hidden))


def _encode(layers: torch.nn.ModuleDict, frames: torch.Tensor) -> torch.Tensor:
    return layers["norm"](_run_half(layers["encoder"], frames))


def _arrays(layers: torch.nn.ModuleDict) -> Weights:
    """The linear layers, with the batch normalisation folded into the one before it."""
    state = {name: values.numpy() for name, values in layers.state_dict().items()}
    scale = state["norm.weight"] / np.sqrt(state["norm.running_var"] + layers["norm"].eps)
    centred_bias = state["encoder.second.bias"] - state["norm.running_mean"]
    state["encoder.second.weight"] = state["encoder.second.weight"] * scale[:, None]
    state["encoder.second.bias"] = centred_bias * scale + state["norm.bias"]
    return {name: values.astype(_STORED_AS) for name, values in state.items() if not name.startswith("norm.")}
