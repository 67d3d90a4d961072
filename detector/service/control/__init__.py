"""What people change while the service runs, and the log of what they were sent."""
