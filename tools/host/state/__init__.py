"""The state directory: retained variables, the alarm journal and the flight recorder.

`link` is the scan's side, which only posts values. `keeper` is the process that writes them.
"""
