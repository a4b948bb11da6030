"""`axisloop verify`: asks a drive what its manual leaves open. It knows the wire, and no twin."""
