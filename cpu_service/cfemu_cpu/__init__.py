"""The central processing unit: scheduling, the registry of hosts, and runs."""
