"""A model for people: the sentences and tables that describe it, and the HTML page that adds charts."""
