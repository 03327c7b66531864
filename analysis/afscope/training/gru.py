"""Training `gru`."""

from typing import Any

import numpy as np
from joblib import Parallel, delayed

from afscope.core.arrays import Array
from afscope.core.intervals import Intervals
from afscope.detectors.gru import interval_windows, network_inputs
from afscope.detectors.weights_file import Weights
from afscope.training.boosting import SEED
from afscope.training.corpus import Corpus, Take
from afscope.training.folds import FOLDS

_HIDDEN = 32
_BATCH = 256
_STEPS = 2500
_LONGEST = 100
# Sets of short records are drawn more often than their size alone would have it, for their variety of people.
DRAW_WEIGHTS = {"ltafdb": 1.0, "nsr2db": 0.5, "mmash": 1.5, "vitaldb": 4.0, "cinc2017": 6.0, "afpdb": 6.0}
DRAW_WEIGHTS |= dict.fromkeys(("mitdb", "svdb", "aftdb"), 8.0)
# A steady rhythm teaches little, so intervals that change by less than this share are drawn less often.
_STEADY_BELOW, _STEADY_WEIGHT = 0.03, 0.25
# These sets have no rhythm notes, so they can say "not AF" but not whether the rhythm is abnormal.
_WITHOUT_RHYTHMS = ("svdb", "afpdb")
_PARAMETERS = {
    "input": "weight_ih_l0",
    "recurrent": "weight_hh_l0",
    "input_bias": "bias_ih_l0",
    "recurrent_bias": "bias_hh_l0",
}


def train_gru(corpus: Corpus, jobs: int = -1) -> list[Weights]:
    """The network without each fold, and last the one of everyone."""
    takes = [t for t in corpus.only(list(DRAW_WEIGHTS)).takes if t.trusted and t.kind in ("plain", "misdetected")]
    sequences, lengths, targets, folds, draw = map(np.concatenate, zip(*map(_examples, takes), strict=True))
    fit = delayed(lambda fold: fit_network(sequences, lengths, targets, np.where(folds == fold, 0, draw))[0])
    return list(Parallel(jobs)(fit(fold) for fold in range(FOLDS + 1)))


def fit_network(
    sequences: Array, lengths: Array, targets: Array, draw: Array, steps: int = _STEPS
) -> tuple[Weights, Any]:
    """A GRU and a sigmoid layer, as plain arrays and as torch's own forward function. NaN targets are not learnt.

    Args:
        sequences: A row of intervals in seconds for each example, padded with zeros.
        lengths: How many intervals each has.
        targets: Two columns of 0 and 1: whether the rhythm is abnormal, and whether it is AF.
        draw: How often to draw each example, in any unit.
        steps: How many batches to learn from.
    """
    import torch

    torch.manual_seed(SEED)
    torch.set_num_threads(1)
    random = np.random.default_rng(SEED)
    recurrent, output = torch.nn.GRU(3, _HIDDEN, batch_first=True), torch.nn.Linear(_HIDDEN, 2)
    parameters = [*recurrent.parameters(), *output.parameters()]
    optimiser = torch.optim.AdamW(parameters, weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)

    def forward(batch: Array, sizes: Array) -> Any:
        states = recurrent(torch.from_numpy(network_inputs(batch[:, : sizes.max()])))[0]
        return output(states[np.arange(len(sizes)), sizes - 1])

    for rows in random.choice(len(draw), (steps, _BATCH), p=draw / draw.sum()):
        paces = random.uniform(0.85, 1.2, (_BATCH, 1))
        wanted = torch.from_numpy(targets[rows])
        known = ~wanted.isnan()
        log_odds = forward(sequences[rows] * paces, lengths[rows])
        optimiser.zero_grad()
        torch.nn.functional.binary_cross_entropy_with_logits(log_odds[known], wanted[known]).backward()
        torch.nn.utils.clip_grad_norm_(parameters, 1.0)
        optimiser.step()
        schedule.step()
    tensors = {name: getattr(recurrent, theirs) for name, theirs in _PARAMETERS.items()}
    tensors |= {"output": output.weight, "output_bias": output.bias}
    return {name: tensor.detach().numpy() for name, tensor in tensors.items()}, forward


def _examples(take: Take) -> tuple[Array, ...]:
    """For each group of intervals: its sequence, length, two targets, fold, and how often to draw it."""
    groups = interval_windows(take.heart.beats_s, np.zeros(len(take.heart.beats_s)))
    af, normal, other, flutter = (
        take.reference.get(label, Intervals()).overlap(groups.starts_s, groups.ends_s)
        / (groups.ends_s - groups.starts_s)
        for label in ("af", "normal", "other", "flutter")
    )
    named = (af + normal + other + flutter > 0.8) & (take.set not in _WITHOUT_RHYTHMS)
    abnormal, is_af = np.where(named, normal < 0.5, np.nan), np.where(af + normal + other > 0.8, af > 0.5, np.nan)
    targets = np.column_stack([abnormal, is_af]).astype(np.float32)
    keep = groups.decidable & ~np.isnan(targets).all(axis=1)
    sequences = np.pad(groups.sequences, ((0, 0), (0, _LONGEST)))[keep, :_LONGEST]
    # The step down to the padding is no change.
    steps_s = np.where(sequences[:, 1:] > 0, np.abs(np.diff(sequences)), 0)
    changes = steps_s.sum(axis=1) / sequences.sum(axis=1)
    draw = DRAW_WEIGHTS[take.set] * np.where(changes < _STEADY_BELOW, _STEADY_WEIGHT, 1)
    return sequences, np.minimum(groups.lengths[keep], _LONGEST), targets[keep], np.full(keep.sum(), take.fold), draw
