"""Random commands under random faults, in virtual time, judged by the twins' mechanics.

seed -> machines.py, quirks.py, scripts.py -> player.py -> trace.py -> rules/ -> shrink.py

The rules know only the calls, their handles, what a program can read, the faults and the true motion.
"""
