"""The demo: embedded servers, the service and a replay, in one command."""
