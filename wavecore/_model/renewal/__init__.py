"""Definitions that use their own past. A System holds each as a field, after the user's."""
