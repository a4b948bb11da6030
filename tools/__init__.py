"""The command line, simulated drives, commissioning, gateways and benchmarks."""
