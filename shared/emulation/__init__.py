"""Fronthaul and control links on an emulated clock."""
