"""How messages cross the control channel, on an emulated clock."""
