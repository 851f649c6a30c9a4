"""Schemes that are plain functions. They run in the user's process, or in the workers of the user's sweep."""
