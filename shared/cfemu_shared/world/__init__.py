"""What nature and the wires do: positions, movement, channels, the air and the control channel."""
