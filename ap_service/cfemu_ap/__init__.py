"""A host of logical access points."""
