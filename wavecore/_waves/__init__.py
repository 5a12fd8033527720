"""Travelling waves: speeds, profiles and forced waves."""
