"""A host of logical user equipments."""
