"""A test bench for other people's services: a deployment with real faults, and a check of the protocol.

pytest imports this package in every session, so it imports nothing itself. Use its modules:
`bench`, `results` and `check`.
"""
