"""What the CPU, AP and UE services have in common. It imports none of them."""
