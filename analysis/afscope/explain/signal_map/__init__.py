"""The map of the signal, after section 5 of the Icentia11k paper (Tan et al. 2019).

Read `embeddings.py` first: it samples the 8 s frames of `frames.py`, embeds them in five ways, of which one is
`autoencoder.py`, and lays them out with t-SNE. `probes.py` measures whether frames that look alike share a label.
"""
