"""Computing a group analysis: arrays and tables in, typed results out. Start at `analyse.py`.

Nothing here knows of a run, a folder or a sentence. Observations are numbered by their rows in `Data`.
"""
