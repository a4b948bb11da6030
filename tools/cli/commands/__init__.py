"""The subcommands of `axisloop`: a module each, which defines `command`."""
