"""A simulated CiA 301 device: dictionary, NMT, heartbeat, EMCY, SDO and PDOs."""
