"""A networked emulator of cell-free massive MIMO."""
