"""Record and replay.

A scan learns of the world only from its clock, its ports and its sources. `recorder` notes each such
call with its result, `steps` and `container` store them, and `player` gives the same results to the
same calls. `header` holds what the run was made of, and `host.replay` puts it together again. `changes`
says why a replay differs, and `extract` gives the frames with no replay.
"""
