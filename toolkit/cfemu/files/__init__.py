"""Reads the user's files: scenarios, positions, traces and matrices.

`cfemu_shared.files` handles scenario files and `--set`. `inline` replaces the file names in a scenario
by their contents: `formats` makes a `Cells` of any file, `matrix` and `places` give the table its meaning,
and `nodes` matches the names of several files.
"""
