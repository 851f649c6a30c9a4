"""The head of a result: what is known of a run as a whole, and the code that played it."""
