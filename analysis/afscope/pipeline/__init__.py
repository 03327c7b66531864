"""All that `analyze` does.

Read `run.py` first. It asks `planning` what needs work, and `scheduling` spreads that over processes, in which `worker`
analyses each recording.
"""
