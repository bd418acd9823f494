"""Logs that are tables: our own CSV recordings, other people's, and the exports of their tools."""
