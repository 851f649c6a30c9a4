"""What the command line and the dashboard both read and write: scenario files, `--set`, and CSV."""
