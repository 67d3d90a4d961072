"""Training: Keras builds the networks from a recipe. Nothing that serves imports this."""
