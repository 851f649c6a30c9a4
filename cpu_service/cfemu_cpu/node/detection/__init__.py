"""From the packets that came in time to the CPU's estimates of the UEs' symbols."""
