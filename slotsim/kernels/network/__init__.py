"""The step of a network, or of one cell whose rates depend on more than its fading."""
