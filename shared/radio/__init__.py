"""Radio maths as pure functions: pilots, channels, the air, the receiver and closed forms."""
