"""A tick's frames and links as arrays, with their places, random draws and fates."""
