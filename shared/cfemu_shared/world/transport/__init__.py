"""How messages cross the fronthaul and the control channel, on an emulated clock."""
