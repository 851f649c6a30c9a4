"""What a real CPU would run: masking, schemes, windows and training slots. It knows only its `Problem`."""
