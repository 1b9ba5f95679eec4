"""Plans and codes that survive the loss of any one link, with no reaction from anyone."""
