"""What nature and the wires do: positions, movement, channels, the air, the fronthaul and the control channel."""
