"""Finding, setting up and trying drives, the same way for every family."""
