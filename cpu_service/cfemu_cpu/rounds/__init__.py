"""The rounds of one run, on whatever hosts it is given. Nothing here knows HTTP."""
