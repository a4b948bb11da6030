"""The three families' register maps, row by row as their manuals have them."""
