"""The dashboard's static files. They hold no data, and ask the REST API for all that they show."""
