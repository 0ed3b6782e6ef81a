"""What the caller is told when a result falls short: the cause, and the cure."""
