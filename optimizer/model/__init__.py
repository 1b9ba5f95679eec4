"""Plans, their three objectives, and fronts of them."""
