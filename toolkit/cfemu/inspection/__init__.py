"""`cfemu inspect`: `findings` looks at a scenario without running it, and `report` and `pictures` show them."""
