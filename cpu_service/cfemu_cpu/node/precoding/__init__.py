"""From the estimates and the users' bits to the packets of the downlink."""
