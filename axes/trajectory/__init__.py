"""Motion as pure arithmetic: profiles, curves, paths and cams. Nothing here knows of axes or drives."""
