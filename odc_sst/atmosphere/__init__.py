"""Atmospheric profiles from any source, and their band terms on a tile."""
