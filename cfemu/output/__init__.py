"""The files of `--out`."""
