"""Asks whether what was read can be what the file means. No check changes a value.

What is impossible, or all but surely misread, is refused. What a correct file may also show gets a warning.
Either names an option that mends the reading, and one that confirms it.

- `links`: powers, losses and taps, cell by cell
- `columns`: columns of a wide matrix that hold something else than links
- `coordinates`: positions and times
- `rays`: the gains and delays of paths
- `layout`: tables whose rows and columns could mean something else
- `logs`: tables with a row per link, which would pass for a wide matrix
"""
