"""The statistics: arrays in, values out. `strategy.py` is the place to start reading."""
