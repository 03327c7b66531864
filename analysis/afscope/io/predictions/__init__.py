"""A detector's output as researchers save it. Read `detections.py` first, which runs the steps.

`files` takes the cells as text, `role_inference` gives each column one of the `roles` with the help of `titles`, and
`timing` places the rows. `preview` shows the outcome without storing it.
"""
