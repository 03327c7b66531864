"""What rules gain and cost, the controls that they must beat, and the tuner.

Read `tuner.py` first: it cross-validates the greedy search of `rule_search.py` over the rules of `candidates.py`.
`rule_effects.py` measures rules that are given, and `preset_ranking.py` the presets. All three count true AF that is
lost with `losses.py`, and start from the `Baseline` of `controls.py`.
"""
