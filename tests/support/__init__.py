"""What the tests share: real processes, waiting, and seeded signals."""
