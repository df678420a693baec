"""Chooses the network's terms (`search`), and what each device adds to the shared model (`correction`)."""
