"""The data that the passes and the back ends exchange."""
