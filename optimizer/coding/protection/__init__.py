"""Plans and codes that survive the loss of any one link without being changed."""
