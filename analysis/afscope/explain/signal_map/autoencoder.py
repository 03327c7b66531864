"""The autoencoder of the Icentia11k paper (Tan et al. 2019, section 5.1), run with numpy.

Each half is two linear layers, with a residual connection around the ELU between them. A frame has 1,024 samples here
and 2,049 in the paper. The bottleneck's batch normalisation is folded into the encoder's second layer.
`afscope.training.autoencoder` makes the weights.
"""

from pathlib import Path

import numpy as np

from afscope.core.arrays import Array
from afscope.detectors.weights_file import Weights, load_weights

WEIGHTS = Path(__file__).with_name("weights") / "autoencoder.npz"
HIDDEN = 200
BOTTLENECK = 100


def encode(samples: Array, weights: Weights | None = None) -> Array:
    """The 100 numbers that stand for each row of `samples`, by the shipped weights unless others are given."""
    return _run_half("encoder", samples, weights or load_weights(WEIGHTS))


def decode(codes: Array, weights: Weights | None = None) -> Array:
    """The frame that each row of `codes` stands for."""
    return _run_half("decoder", codes, weights or load_weights(WEIGHTS))


def variance_kept(samples: Array, rebuilt: Array) -> float:
    """The share of the frames' variance that their reconstructions hold."""
    return float(1 - np.mean((samples - rebuilt) ** 2) / samples.var())


def _run_half(half: str, inputs: Array, weights: Weights) -> Array:
    hidden = _linear(f"{half}.first", inputs, weights)
    elu = np.where(hidden > 0, hidden, np.expm1(np.minimum(hidden, 0)))
    return _linear(f"{half}.second", hidden + elu, weights)


def _linear(layer: str, inputs: Array, weights: Weights) -> Array:
    # Stored in half precision, in which numpy multiplies slowly.
    matrix, bias = (weights[f"{layer}.{part}"].astype(np.float32) for part in ("weight", "bias"))
    return np.asarray(inputs @ matrix.T + bias)
