"""Tables that people save and type, and those that afscope writes. Read `sheet.py` first.

A file or a DataFrame becomes a `Sheet` of text, whose errors name the file and the line. `input_tables` checks the
columns of each kind of table, and `recording_ids` says which recording each row is about.
"""
