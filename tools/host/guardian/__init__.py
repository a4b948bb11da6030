"""A second process that stops the machine when the runtime is killed or frozen.

`link` is the runtime's side and `watch` the guardian's. They share a `fence`. `plan` is what the
guardian is told in advance, and `rescue` carries it out on one bus.
"""
