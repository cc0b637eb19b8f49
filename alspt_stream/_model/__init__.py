"""What is known of a plant. Nothing here decides anything."""
