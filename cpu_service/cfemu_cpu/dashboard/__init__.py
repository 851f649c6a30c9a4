"""The dashboard: its page, and the routes that feed it."""
