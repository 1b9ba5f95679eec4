"""Plans and codes that survive the loss of any one link, switch or relay without being changed."""
