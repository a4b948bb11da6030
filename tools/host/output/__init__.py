"""What a run shows and writes: the console, traces and wire logs."""
