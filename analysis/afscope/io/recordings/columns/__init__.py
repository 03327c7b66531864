"""The one reader of recordings that come as columns: text, arrays and Parquet. Read `table.py` first.

`layout` or `array_files` makes a `Table` of a file, and `content` chooses the columns to read. `reader` then makes a
recording of them, through `sampled` for an ECG or an accelerometer and `rr_log` for intervals.
"""
