"""Runs as a service: the queue, the store, and recovery from real faults."""
