"""Taking in readings from every source, and keeping them.

REST, MQTT and the followed file all append to one SQLite database, and a restart goes by that alone. Start at
`ledger.py`, through which every row passes. `holdings.py` has the rules by which rows are replaced, doubted
and let go, `store.py` writes them to the disk, and `intake.py` runs all this beside the event loop.
"""
