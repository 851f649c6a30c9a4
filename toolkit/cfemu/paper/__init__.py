"""`cfemu reproduce`: the paper's figures, table and claims, beside what the emulator gives."""
