"""The signal processing of nodes: the transmitter and the receiver. Neither sees a true channel."""
