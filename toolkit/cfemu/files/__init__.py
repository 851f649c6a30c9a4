"""Reads the user's positions, traces, matrices and paths. `cfemu_shared.files` has scenario files and `--set`.

`inline` replaces the file names in a scenario by their contents, in these steps:

1. `formats` makes a table of `Cells` of any file, and `ignoring` takes out the columns that are not wanted.
2. `matrix`, `places` and `traces` give the cells their meaning, and keep a `Reading` of what they understood.
   `paths` does the same for a ray tracer's arrays, which are no table.
3. On the way, `plausibility` asks whether that can be what the file means.
4. `nodes` brings the names of all files into one order, and `geography` their degrees onto one plane.

`fronthaul` does the same for `links` and measured `delays`. `options` has what a key says of its file.
"""
