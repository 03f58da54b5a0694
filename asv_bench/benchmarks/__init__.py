"""The airspeed-velocity suite."""
