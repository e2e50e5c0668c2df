"""Puts each fault into each phase of a flight on the stand-in, and holds the flight to the safety rules."""
