"""The MLP probe of the Icentia11k paper (Tan et al. 2019, section 5.1), in numpy: scikit-learn's has no dropout.

The paper gives the layers, ten epochs, Adam and the use of dropout. The rest is chosen here, at common values:
ReLUs, the constants below, and no class weights.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from afscope.core.arrays import Array
from afscope.core.compiled import compiled

WIDTHS = (1024, 1024, 512, 512)
_EPOCHS = 10
_BATCH = 128
_DROPOUT = 0.2
# Kingma and Ba's (2015) defaults for Adam.
_LEARNING_RATE, _MEAN_DECAY, _SQUARE_DECAY, _EPSILON = 0.001, 0.9, 0.999, 1e-8
# Errors and averages that dwindle are cut off here, as processors crawl on subnormal numbers.
_NEGLIGIBLE = 1e-20


class Layer(NamedTuple):
    """A linear layer, or the gradient of one."""

    weight: Array
    bias: Array


def predict_by_mlp(seen: Array, labels: Array, new: Array, widths: tuple[int, ...] = WIDTHS) -> Array:
    """Learn the `labels` of the rows of `seen`, seeded, and return a label for each row of `new`.

    Rows are centred and divided by one deviation, which keeps the distances that the nearest neighbours see.
    """
    names, targets = np.unique(labels, return_inverse=True)
    centre = seen.mean(axis=0)
    deviation = (seen - centre).std() or 1
    seen, new = (((rows - centre) / deviation).astype(np.float32) for rows in (seen, new))
    random = np.random.default_rng(0)
    layers = [
        random_layer(inputs, outputs, random) for inputs, outputs in pairwise([seen.shape[1], *widths, len(names)])
    ]
    _train(layers, seen, targets, random)
    *_, logits = activate(layers, new)
    return np.asarray(names[logits.argmax(axis=1)])


def random_layer(inputs: int, outputs: int, random: np.random.Generator) -> Layer:
    """An untrained layer, uniform within ±1/√inputs as torch starts it. `weight` has a row for each output."""
    bound = np.float32(inputs**-0.5)
    weight, bias = (random.random(shape, dtype=np.float32) for shape in ((outputs, inputs), (outputs,)))
    return Layer((2 * weight - 1) * bound, (2 * bias - 1) * bound)


def _train(layers: list[Layer], rows: Array, targets: Array, random: np.random.Generator) -> None:
    """Adam on the cross-entropy, in place."""
    # Allocating the gradients anew would take as long as working them out.
    gradients = [Layer(np.empty_like(layer.weight), np.empty_like(layer.bias)) for layer in layers]
    parameters, slopes = ([values.ravel() for layer in stack for values in layer] for stack in (layers, gradients))
    means, squares = ([np.zeros_like(values) for values in parameters] for _ in range(2))
    batch_count = math.ceil(len(rows) / _BATCH)
    batches = (batch for _ in range(_EPOCHS) for batch in np.array_split(random.permutation(len(rows)), batch_count))
    for step, batch in enumerate(batches, start=1):
        back_propagate(layers, activate(layers, rows[batch], random), targets[batch], gradients)
        # The averages start at zero, which this corrects for.
        rate = _LEARNING_RATE * (1 - _SQUARE_DECAY**step) ** 0.5 / (1 - _MEAN_DECAY**step)
        for values, slope, mean, square in zip(parameters, slopes, means, squares, strict=True):
            _adam_step(values, slope, mean, square, rate)


def activate(layers: list[Layer], rows: Array, dropout: np.random.Generator | None = None) -> list[Array]:
    """What enters each layer, and then the logits. Units are dropped if a generator is given."""
    *hidden_layers, last = layers
    activations = [rows]
    for layer in hidden_layers:
        rows = np.maximum(rows @ layer.weight.T + layer.bias, 0)
        if dropout:
            kept = dropout.random(rows.shape, dtype=np.float32) >= _DROPOUT
            rows = rows * kept / (1 - _DROPOUT)
        activations.append(rows)
    return [*activations, rows @ last.weight.T + last.bias]


def back_propagate(layers: list[Layer], activations: list[Array], targets: Array, gradients: list[Layer]) -> None:
    """Fill `gradients` with those of the mean cross-entropy, for a pass that dropped units."""
    *inputs, logits = activations
    error = scipy.special.softmax(logits, axis=1)
    error[np.arange(len(targets)), targets] -= 1
    error = np.where(np.abs(error) < _NEGLIGIBLE, 0, error / len(targets))
    for depth in reversed(range(len(layers))):
        np.matmul(error.T, inputs[depth], out=gradients[depth].weight)
        np.sum(error, axis=0, out=gradients[depth].bias)
        if depth:
            # A unit at zero was dropped, or cut off by its ReLU, and passes nothing back.
            active = inputs[depth] > 0
            error = (error @ layers[depth].weight) * active / (1 - _DROPOUT)


@compiled
def _adam_step(values: Array, gradient: Array, mean: Array, square: Array, rate: float) -> None:
    # Single precision throughout, which fits twice as many numbers in the processor's vectors.
    mean_pace, square_pace = np.float32(1 - _MEAN_DECAY), np.float32(1 - _SQUARE_DECAY)
    step, epsilon, negligible, zero = np.float32(rate), np.float32(_EPSILON), np.float32(_NEGLIGIBLE), np.float32(0)
    for index in range(len(values)):
        new_mean = mean[index] + mean_pace * (gradient[index] - mean[index])
        new_square = square[index] + square_pace * (gradient[index] * gradient[index] - square[index])
        mean[index] = new_mean if abs(new_mean) > negligible else zero
        square[index] = new_square if new_square > negligible else zero
        values[index] -= step * new_mean / (np.sqrt(new_square) + epsilon)
