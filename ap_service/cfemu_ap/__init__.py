"""A host of logical access points. Start at `access_points.py`: signal, hear, separate, report."""
