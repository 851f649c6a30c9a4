"""The signal chain as plain array functions: statistics → estimator → combiner → moments, and the quantiser.

The rates and the data both call these. Nothing here knows of rounds, batches or limits. Noise has unit power, and a
channel includes the power of its UE. `own` puts a user's function in the place of a block.
"""
