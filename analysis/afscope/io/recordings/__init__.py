"""Finding and opening recordings. Each format has a module whose `read` returns a `Recording`.

Read `discovery.py` first; `formats.py` lists the modules. Text and array files go through `sessions.py`, which uses
`devices` and `columns`. All formats share `channels`, `leads`, `samples` and `signal_kind`.
"""
