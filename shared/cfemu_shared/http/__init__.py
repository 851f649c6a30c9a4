"""The HTTP client, and the scaffolding that every service stands on."""
