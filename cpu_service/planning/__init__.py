"""From a drop to the plan of every AP: masking, schemes, windows and training slots."""
