"""Checking SST against thermometers and other sensors."""
