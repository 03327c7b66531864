"""openecg's network as a detector: `afscope analyze PATH --detector examples/openecg_detector.py:model --out ws`.

It needs two more packages: `pip install openecg onnxruntime`. To bring a model of your own, copy this file and rewrite
`probability_of_af`.
"""

import numpy as np
import onnxruntime
import openecg
from openecg.deploy import bundled_codec_onnx_path
from openecg.layered import RHYTHM_AFIB
from scipy.special import softmax

import afscope

options = onnxruntime.SessionOptions()
# afscope already runs a process on each core.
options.intra_op_num_threads = 1
network = onnxruntime.InferenceSession(str(bundled_codec_onnx_path()), options)
signal_input = network.get_inputs()[0].name
rhythm_output = next(output.name for output in network.get_outputs() if "rhythm" in output.name)


def probability_of_af(strips: np.ndarray) -> list[float]:
    """The network names a rhythm at every sample, so a strip's score is the mean of its samples' chances of AF."""
    scores = []
    for strip in strips:
        ranked = openecg.rank_normalize(strip).astype(np.float32)
        (logits,) = network.run([rhythm_output], {signal_input: ranked[None]})
        scores.append(softmax(logits[0], axis=-1)[:, RHYTHM_AFIB].mean())
    return scores


model = afscope.StripModel(probability_of_af, name="openecg", seconds=10, fs_hz=500, version=openecg.__version__)
