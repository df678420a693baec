"""The files that an agent keeps, other than its readings.

Start at `directory.py`, which locks the state directory and writes its files. `model_store.py`
keeps the models there.
"""
