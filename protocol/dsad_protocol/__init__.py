"""Messages, config and the state machine of one agent. No socket, clock or file."""
