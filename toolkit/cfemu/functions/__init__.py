"""Schemes and blocks that are plain functions. They run in the user's process, or in the workers of a sweep."""
