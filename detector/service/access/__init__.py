"""Where Kafka and Redis are, how to log in, and their clients."""
