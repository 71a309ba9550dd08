"""A user's link: its paths, its fading and its rates."""
