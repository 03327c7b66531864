"""Reading what users bring, without analysing it.

`recordings` opens signals, `tables` the reference, context, diary and recordings tables, and `predictions` a detector's
output. Read `inspection.py` first: it is short, and opens both recordings and predictions.
"""
