"""The fronthaul as a packet network. It is part of the world, and runs at the CPU, which alone sees all its queues.

`network` carries packets over the `tree`, through the `queues` of its links. `exchange` sends allocations and reports
over it, and `block` the data of a coherence block. `emulated` holds all that for a run.
"""
