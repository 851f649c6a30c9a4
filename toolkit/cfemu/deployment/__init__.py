"""Services as real processes: starting one, starting many, and talking to their CPU."""
