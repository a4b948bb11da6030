"""What a production run has around its scan: runner, guardian, storage, recording and reload."""
