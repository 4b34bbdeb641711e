"""The host side of a run: checks, transforms, warm starts, the loop around compiled stretches, and exact solves."""
