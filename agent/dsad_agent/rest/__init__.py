"""The REST API of an agent."""
