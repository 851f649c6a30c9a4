"""What a real AP would run, beside the receiver of `cfemu_shared.phy`. It knows only what has reached it."""
