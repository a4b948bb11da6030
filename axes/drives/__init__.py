"""The contract that every drive family implements, and a package for each family."""
