"""Power control: the terms of the SINR as the CPU expects them, and the rules that turn them into powers."""
