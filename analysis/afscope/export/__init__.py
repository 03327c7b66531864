"""Results as users take them away. Read `tables.py` first.

`annotations.py` writes some of those tables as the files of WFDB, CACHET-CADB and Unisens.
"""
