"""The CiA 402 drive profile, on which the CANopen drive families build."""
