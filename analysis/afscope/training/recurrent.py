"""Training `gru`. This is the only module that needs torch."""

from typing import Any

import numpy as np

from afscope.core.arrays import Array
from afscope.core.errors import AfscopeError
from afscope.core.intervals import Intervals
from afscope.detectors.gru import interval_windows, network_inputs
from afscope.training.boosting import SEED
from afscope.training.corpus import FOLDS, Corpus
from afscope.training.tree_detectors import Trained, Weights

_HIDDEN = 32
_BATCH = 256
_STEPS = 2500
_LONGEST = 100
# Sets of short records are drawn more often than their size alone would have it, for their variety of people.
_DRAW_WEIGHTS = {"ltafdb": 1.0, "cinc2017": 6.0, "mitdb": 8.0, "svdb": 8.0, "aftdb": 8.0}
_PARAMETERS = {
    "input": "weight_ih_l0",
    "recurrent": "weight_hh_l0",
    "input_bias": "bias_ih_l0",
    "recurrent_bias": "bias_hh_l0",
}


def train_gru(corpus: Corpus) -> Trained:
    """Fit the network in each fold, and on everything."""
    sequences, lengths, targets, folds, draw = _examples(corpus)
    fitted = [fit_network(sequences, lengths, targets, draw * (folds != fold))[0] for fold in range(FOLDS + 1)]
    return Trained(fitted[FOLDS], fitted[:FOLDS])


def fit_network(
    sequences: Array, lengths: Array, targets: Array, draw: Array, steps: int = _STEPS
) -> tuple[Weights, Any]:
    """A GRU and a sigmoid layer, as plain arrays and as torch's own forward function. NaN targets are not learnt."""
    try:
        import torch
    except ImportError:
        raise AfscopeError('training gru needs torch; install it with: pip install ".[train]"') from None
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


def _examples(corpus: Corpus) -> list[Array]:
    takes = corpus.windows[corpus.windows["trusted"]].drop_duplicates("take").set_index("take")
    found = []
    for take, beats_s in corpus.beats.items():
        if take not in takes.index:
            continue
        about, groups = takes.loc[take], interval_windows(beats_s, np.zeros(len(beats_s)))
        af, normal, other, flutter = (
            corpus.references[about["record"]].get(label, Intervals()).overlap(groups.starts_s, groups.ends_s)
            / (groups.ends_s - groups.starts_s)
            for label in ("af", "normal", "other", "flutter")
        )
        # svdb has no rhythm notes, so it can say "not AF" but not whether the rhythm is abnormal.
        abnormal = np.where((af + normal + other + flutter > 0.8) & (about["set"] != "svdb"), normal < 0.5, np.nan)
        targets = np.column_stack([abnormal, np.where(af + normal + other > 0.8, af > 0.5, np.nan)])
        keep = groups.decidable & ~np.isnan(targets).all(axis=1)
        sequences = np.pad(groups.sequences, ((0, 0), (0, _LONGEST)))[keep, :_LONGEST]
        constants = (np.full(keep.sum(), value) for value in (about["fold"], _DRAW_WEIGHTS[about["set"]]))
        found.append(
            (sequences, np.minimum(groups.lengths[keep], _LONGEST), targets[keep].astype(np.float32), *constants)
        )
    return [np.concatenate(column) for column in zip(*found, strict=True)]
