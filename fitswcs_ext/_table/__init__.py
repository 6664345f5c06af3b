"""Descriptions carried by columns: reading, using, editing and writing them."""
